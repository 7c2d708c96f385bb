"""Under --batch, each bulk call is submitted once, whatever happens while it is pending."""

from collections import Counter
from functools import partial

import pytest

from fanfold.jobs import Status
from tests.batch_server import EXPIRED, BatchServer, CutOff, Errored, echo, prompt_of
from tests.recipes import QUICK_RETRIES, documents, each, overall, recipe
from tests.waiting import Latch, until

COUNT = 30
PROMPTS = [f"Read <{n}>" for n in range(COUNT)]
ONCE_EACH = Counter(PROMPTS)
READ = recipe(each(retry=QUICK_RETRIES))
PRICES = {"input": 10.0, "output": 1000.0}
WORST_CALL = 0.051
"""At half price, with the output limit below."""

both = pytest.mark.parametrize("provider", ["openai", "anthropic"])


@pytest.fixture
def provider():
    return "openai"


@pytest.fixture
def api():
    with BatchServer() as server:
        yield server


@pytest.fixture
def configure(engine, api, provider):
    settings = {"price_per_million": PRICES, "max_output_tokens": 100}
    return partial(engine.model, "m", provider=provider, base_url=api.url, **settings)


@pytest.fixture
def start(engine, configure):
    configure()
    return lambda recipe=READ, **options: engine.start(
        recipe, documents(COUNT), batch=True, **options
    )


@pytest.fixture
def start_pending(start, api, cluster):
    """Returns once every call is in a pending batch whose id is stored."""

    def start_pending(**options):
        api.holds = True
        run = start(**options)
        sql = "SELECT sum(size) FROM batches WHERE run_id = :id AND remote_id IS NOT NULL"
        until(lambda: cluster.wait(cluster.db.query(sql, id=run.id))[0][0] == COUNT)
        return run

    return start_pending


def billed(api):
    return sum(api.tokens[side] * price for side, price in PRICES.items()) / 10**6 / 2


def assert_answered(run):
    assert run.finish().column("text") == [echo(prompt) for prompt in PROMPTS]
    run.assert_each_job_ended_once()


def pause(api, run):
    """This pause would wait for calls in flight for longer than the test does."""
    api.mishap = lambda stage: stage == "poll" and Errored(402, "No credit.")
    run.pause()
    api.mishap = lambda _: None


def first_time(stage, mishap):
    mishaps = {stage: mishap}
    return lambda reached: mishaps.pop(reached, None)


@both
def test_results_are_joined_by_id_and_cost_half_and_are_reused(start, api):
    run = start()

    assert_answered(run)
    assert run.report.cost == pytest.approx(billed(api))
    assert_answered(start())
    assert api.prompts == ONCE_EACH and not api.direct


def test_a_lone_final_call_is_made_directly(start, api):
    run = start(recipe(each(), overall())).finish()

    assert run.status is Status.COMPLETED
    assert api.prompts == ONCE_EACH
    assert [prompt.split()[0] for prompt in api.direct] == ["Conclude"]


def test_a_batch_holds_more_than_the_usual_window(engine, configure, api):
    configure(max_concurrency=1)
    api.holds = True

    engine.start(READ, documents(1000), batch=True)

    until(lambda: len(api.bodies) == 1000)


@both
def test_failed_and_expired_items_are_retried_and_finished_ones_kept(start, api):
    fates = {
        **dict.fromkeys(PROMPTS[:10], EXPIRED),
        **dict.fromkeys(PROMPTS[10:20], Errored(500)),
        PROMPTS[20]: Errored(400, "Not this one."),
    }
    api.respond = lambda prompt: fates.pop(prompt, None) or echo(prompt)

    run = start().finish()

    assert run.error_types() == [None] * 20 + ["provider_rejected"] + [None] * 9
    assert api.prompts + Counter(api.direct) == ONCE_EACH + Counter(PROMPTS[:20])
    assert len(run.events_of("job_retrying")) == 20


def test_retries_end_where_the_policy_says_and_resume_tries_afresh(start, api):
    api.respond = lambda _: EXPIRED
    run = start(recipe(each(retry={**QUICK_RETRIES, "max_retries": 1}))).finish()
    assert run.error_types() == ["provider_unavailable"] * COUNT
    assert api.prompts == ONCE_EACH + ONCE_EACH

    api.respond = echo

    assert run.resume().column("status") == ["completed"] * COUNT


@pytest.mark.parametrize(
    ("provider", "kind"), [("openai", "Executor"), ("anthropic", "Executor"), ("openai", "Planner")]
)
def test_killing_an_actor_while_a_batch_is_pending_submits_nothing_again(
    start_pending, api, cluster, kind
):
    run = start_pending(max_cost=COUNT * WORST_CALL)  # no room to reserve anything twice
    batches = len(api.batches)
    assert sum(batch.calls for batch in run.report.pending_batches if batch.id) == COUNT

    for victim in until(lambda: cluster.actors(kind)):
        victim.kill()
    api.holds = False

    assert_answered(run)
    assert (len(api.batches), api.prompts, api.direct) == (batches, ONCE_EACH, [])
    if kind == "Executor":
        assert run.report.charged == pytest.approx(billed(api))


def test_a_pause_waits_for_no_batch_and_loses_no_part_of_an_answer(start, api):
    def respond(prompt):
        api.holds = True  # for the batch of continuations
        return CutOff(f"{prompt} and") if prompt in PROMPTS else " so on"

    api.respond = respond
    run = start(max_cost=100)
    until(lambda: len(api.bodies) == 2 * COUNT)

    pause(api, run)
    api.respond, api.holds = lambda _: " so on", False

    assert run.resume().column("text") == [f"{prompt} and so on" for prompt in PROMPTS]
    assert len(api.bodies) == 2 * COUNT and not api.direct
    assert run.report.charged == pytest.approx(billed(api))


@both
def test_a_batch_whose_confirmation_was_lost_is_found(start, api):
    api.mishap = first_time("confirm", Errored(502))

    assert_answered(start())

    assert api.stages["list"] and api.prompts == ONCE_EACH


def test_a_batch_is_found_after_its_executor_died_before_hearing_its_id(start, api, cluster):
    reply = Latch()
    api.mishap = lambda stage: stage == "confirm" and reply.wait()
    run = start()
    until(lambda: api.batches)

    for victim in cluster.actors("Executor"):
        victim.kill()
    reply.open()

    assert_answered(run)
    assert api.stages["list"] and api.prompts == ONCE_EACH


def test_a_batch_that_never_arrived_is_sent_again_once_that_is_certain(engine, configure, api):
    configure(timeout_seconds=3)
    api.mishap = first_time("create", Errored(502))

    assert_answered(engine.start(READ, documents(COUNT), batch=True))

    assert api.stages["list"] and api.prompts + Counter(api.direct) == ONCE_EACH


@both
def test_errors_while_polling_or_downloading_submit_nothing_again(start, api):
    errors = {"poll": [Errored(500), Errored(429), Errored(400)], "download": [Errored(500)]}
    api.mishap = lambda stage: errors.get(stage) and errors[stage].pop()

    assert_answered(start(recipe(each(retry={"max_retries": 0}))))

    assert api.prompts == ONCE_EACH and not any(errors.values())


def test_a_key_that_goes_bad_stops_the_run_and_resume_takes_the_batch_up(start_pending, api):
    run = start_pending()

    api.mishap = lambda _: Errored(401, "Bad key.")
    assert run.finish().report.error["type"] == "model_misconfigured"
    api.mishap, api.holds = lambda _: None, False

    assert run.resume().column("status") == ["completed"] * COUNT
    assert api.prompts == ONCE_EACH


@both
def test_an_empty_account_pauses_the_run(start, api):
    api.mishap = lambda stage: stage == "create" and Errored(402, "No credit.")
    run = start()
    assert run.pause()["type"] == "quota_exhausted"

    api.mishap = lambda _: None

    assert_answered(run.resume())
    assert api.prompts == ONCE_EACH


def test_a_compatible_server_without_a_batch_api_stops_the_run(engine, server):
    run = engine.run(READ, documents(COUNT), batch=True)

    assert "has no batch API" in run.report.error["message"]
    assert not server.calls


@both
def test_a_full_queue_makes_batches_smaller_and_uses_no_retries(start, api):
    api.room = 12

    assert_answered(start(recipe(each(retry={"max_retries": 0}))))

    assert api.prompts + Counter(api.direct) == ONCE_EACH


def test_a_schema_that_the_provider_refuses_is_left_to_the_prompt(start, api):
    def respond(prompt):
        return Errored(400, "Invalid response_format.") if api.prompts[prompt] == 1 else "{}"

    api.respond = respond

    run = start(recipe(each(output_schema={"type": "object"}))).finish()

    assert run.column("status") == ["completed"] * COUNT
    sent = Counter((prompt_of(body), "response_format" in body) for body in api.bodies)
    assert sent == Counter((prompt, asks) for prompt in PROMPTS for asks in (True, False))


def test_the_cap_holds_and_the_run_pauses_only_with_no_batch_pending(start, api):
    api.respond = lambda _: "x" * 100
    run = start(max_cost=12 * WORST_CALL)

    assert run.pause()["type"] == "budget_exhausted"
    assert run.report.steps[0].completed == len(api.bodies) == 12
    assert run.report.charged == pytest.approx(billed(api))
    assert run.resume(max_cost=100).column("status") == ["completed"] * COUNT
    assert api.prompts + Counter(api.direct) == ONCE_EACH


def test_a_cap_that_comes_later_counts_what_is_pending(start_pending, api):
    run = start_pending()
    pause(api, run)
    api.holds = False

    assert_answered(run.resume(max_cost=100))

    assert run.report.charged == pytest.approx(billed(api))


@pytest.mark.parametrize(("provider", "is_paused"), [("anthropic", False), ("openai", True)])
def test_cancelling_cancels_the_batches_and_resume_keeps_what_they_had_done(
    start_pending, api, is_paused
):
    run = start_pending()
    if is_paused:
        pause(api, run)

    assert run.cancel().status is Status.CANCELLED

    assert all(batch.is_cancelled for batch in api.batches.values())
    finished = len(api.batches)  # one request of each
    api.holds = False
    assert run.resume().column("text") == [echo(prompt) for prompt in PROMPTS]
    assert len(api.bodies) + len(api.direct) == 2 * COUNT - finished


def test_a_batch_that_could_not_be_cancelled_is_named(start_pending, api, cluster):
    run = start_pending()
    pause(api, run)
    api.mishap = lambda stage: stage == "cancel" and Errored(500)

    warnings = cluster.wait(cluster.intake.cancel(run.id))
    api.mishap = lambda _: None
    run.delete()

    assert any("Batch batch_0 may still be running" in warning for warning in warnings)
    assert all(batch.is_cancelled for batch in api.batches.values())
