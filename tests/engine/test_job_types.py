"""What a job definition promises, for a root job and for the jobs of a recipe's step."""

import pytest

from fanfold.errors import InputError, RecipeError
from tests.recipes import documents, each, overall, recipe
from tests.waiting import until


def typed(type, **fields):
    return each(**{"prompt": None, "job_type_to_create": type, **fields})


def test_a_root_job_gives_its_result_and_tells_its_story_once(engine, desk):
    job = engine.submit("errand", desk()).finish()

    assert job.column("data") == [{"name": "job", "attempt": 1, "items": []}]
    assert [(event.type, event.job_id) for event in job.events] == [
        (type, job.id)
        for type in ("job_queued", "job_started", "job_progress", "job_completed", "run_completed")
    ]
    [progress] = job.events_of("job_progress")
    assert progress.data["message"] == "Under way"
    assert progress.data["elapsed_ms"] >= 0


@pytest.mark.parametrize(
    ("type", "payload", "said"),
    [
        ("erand", {}, 'Did you mean "errand"?'),
        ("errand", {"limit": "many"}, "payload.folder: Field required; payload.limit: Input"),
        ("errand", {"folder": ".", "key": "k", "limit": 0}, "must be 1 or more"),
    ],
)
def test_a_faulty_request_is_refused_with_its_cause(engine, type, payload, said):
    with pytest.raises(InputError) as refusal:
        engine.submit(type, payload)
    assert said in str(refusal.value)


def test_a_temporary_failure_is_retried_until_the_retries_are_used_up(engine, desk):
    lucky = engine.submit("errand", desk("lucky", fail=2)).finish()
    unlucky = engine.submit("errand", desk("unlucky", fail=3)).finish()

    assert lucky.column("data")[0]["attempt"] == 3
    assert [event.attempt for event in lucky.events_of("job_retrying")] == [1, 2]
    assert unlucky.report.error["type"] == "temporary_failure"
    assert desk.started == ["lucky"] * 3 + ["unlucky"] * 3
    unlucky.assert_each_job_ended_once()
    assert unlucky.resume().column("data")[0]["attempt"] == 4


@pytest.mark.parametrize(
    ("how", "error"),
    [("exit", "handler_error"), ("own error", "no_stock"), ("bad result", "invalid_result")],
)
def test_any_other_failure_ends_the_job_at_once(engine, how, error):
    job = engine.submit("faulty", how).finish()

    assert (job.status, job.report.error["type"], job.report.attempt) == ("failed", error, 1)
    assert job.column("data") == [None]
    assert "Traceback" in job.jobs[0].stack_trace


def test_an_attempt_that_takes_too_long_is_stopped_and_retried(engine, desk):
    job = engine.submit("hasty", desk(held=True)).finish()

    assert job.report.error["type"] == "timeout"
    assert desk.ledger == ["start job", "end job"] * 3


def test_a_failed_job_resumes_from_its_checkpoint_which_goes_when_it_completes(
    engine, cluster, desk
):
    job = engine.submit("stepwise", desk(items=[1, 2, 3], fail=1)).finish()
    assert job.report.error["message"] == "ValueError: No such luck."

    assert job.resume().column("data") == [6]
    assert desk.ledger == ["item0 job", "item1 job", "item2 job"]
    assert [output["attempt"] for output in job.outputs.values()] == [1, 1, 2]
    sql = "SELECT 1 FROM checkpoints WHERE run_id = :id"
    assert not cluster.wait(cluster.db.query(sql, id=job.id))


def test_a_job_whose_executor_is_killed_goes_on_from_its_checkpoint(engine, cluster, desk):
    job = engine.submit("stepwise", desk(items=[1, 2, 3], held=True))
    until(lambda: job.events_of("job_progress"))

    for executor in cluster.actors("Executor"):
        executor.kill()
    desk.let_go()

    assert job.finish().column("data") == [6]
    assert desk.ledger == ["item0 job", "item1 job", "item2 job"]
    job.assert_each_job_ended_once()


def test_a_job_that_kills_its_executor_every_time_is_given_up(engine):
    job = engine.submit("faulty", "crash").finish()

    assert job.report.error["type"] == "worker_lost"
    assert "died 4 times" in job.report.error["message"]


@pytest.mark.parametrize("type", ["errand", "stepwise"])
def test_cancelling_interrupts_an_async_or_a_sync_handler(engine, desk, type):
    job = engine.submit(type, desk(items=[1, 2, 3], held=True))
    until(lambda: job.events_of("job_progress"))

    assert job.cancel().report.error["type"] == "cancelled"
    assert desk.ledger[-1] in ("end job", "item1 job")
    job.assert_each_job_ended_once()


def test_a_signalled_handler_may_tidy_up_but_what_it_returns_is_no_result(engine, desk):
    job = engine.submit("polite", desk())
    until(lambda: desk.started)

    assert job.cancel().report.error["type"] == "cancelled"
    assert job.outputs == {"farewell": True}
    assert job.column("data") == [None]


def test_a_handler_that_ignores_a_cancel_is_abandoned_and_can_write_no_more(engine, desk):
    job = engine.submit("deaf", desk(held=True))
    until(lambda: desk.started)

    job.cancel()
    desk.let_go()

    assert (job.status, job.report.error["type"]) == ("cancelled", "interrupt_timeout")
    until(lambda: "end job" in desk.ledger)
    assert job.outputs == {}


@pytest.mark.parametrize("is_root", [True, False])
@pytest.mark.parametrize(
    ("fields", "stages"),
    [
        ({}, ["started", "completed:job"]),
        ({"fail": 3}, ["started"] * 3 + ["failed"]),
        ({"held": True}, ["started", "cancelled"]),
    ],
)
def test_hooks_hear_of_each_stage(engine, desk, is_root, fields, stages):
    if is_root:
        run = engine.submit("hooked", desk(**fields))
    else:
        run = engine.start(recipe(typed("hooked", payload=desk(**fields))), documents(1))
    if "held" in fields:
        until(lambda: desk.started)
        run.cancel()

    until(lambda: f"{stages[-1]} job" in desk.ledger)
    heard = [line.split()[0] for line in desk.ledger if line not in ("start job", "end job")]
    heard.remove("queued")  # it is called by the submitter, while a worker may already begin
    assert heard == stages


def test_a_hook_that_fails_changes_nothing(engine, desk):
    assert engine.submit("badly_hooked", desk()).finish().status == "completed"


def test_results_are_reused_only_if_the_type_says_so_and_only_in_their_project(engine, desk):
    for type, project in [("errand", "default")] * 2 + [("reused", "default")] * 2:
        last = engine.submit(type, desk(type), project_id=project).finish()
    engine.submit("reused", desk("reused"), project_id=engine.project()).finish()

    assert last.column("cached") == [True]
    assert last.column("data")[0]["name"] == "reused"
    assert desk.started == ["errand", "errand", "reused", "reused"]


def test_a_step_fans_out_a_type_and_later_steps_read_its_results(engine, server):
    server.respond = lambda call: call.prompt
    rows = [{"text": "a", "times": 2, "other": 0}, {"text": "b", "times": "x"}, {"text": "c"}]
    steps = [
        typed("shout", on_failure="skip_step"),
        typed("shout", reads="note", makes="echo", payload={"text": "{{ doc.text }}x", "times": 2}),
        overall("echo"),
    ]

    run = engine.run(recipe(*steps), rows)

    assert run.column("text") == ["Conclude\nAAXAAX\nCXCX\n"]
    assert run.error_types(all_steps=True)[:3] == [None, "invalid_payload", None]
    run.assert_each_job_ended_once()


def test_a_recipe_of_typed_steps_needs_no_model(engine):
    run = engine.run(recipe(typed("shout")), [{"text": "a"}], models=[])

    assert [(row["text"], row["model"]) for row in run.results()] == [("A", None)]


def test_a_steps_payload_is_checked_before_anything_runs(engine):
    with pytest.raises(RecipeError) as refusal:
        engine.start(recipe(typed("shout", payload={"txt": "{{ doc.shelve }}"})), documents(1))

    assert [fault.partition(": ")[2] for fault in refusal.value.faults] == [
        'a "shout" job needs "text". Add it to "payload".',
        'a "shout" job\'s payload has no "txt". Did you mean "text"?',
        '"payload.txt" line 1: no column "shelve". Did you mean "shelf"?',
    ]
