"""Spending, by the model server's own ledger, never passes a cap."""

import pytest

from fanfold.errors import UsageError
from fanfold.store.budgets import cap_project
from tests.model_server import Reply, failure
from tests.recipes import QUICK_RETRIES, documents, each, recipe
from tests.waiting import Latch, until

PRICES = {"input": 10.0, "output": 1000.0}
OUTPUT_LIMIT = 100
"""So a call may cost ten cents and a little."""
READ = recipe(each(retry=QUICK_RETRIES))


@pytest.fixture
def priced(engine):
    def configure(**settings):
        engine.model("m", price_per_million=PRICES, max_output_tokens=OUTPUT_LIMIT, **settings)

    configure()
    return configure


def billed(server, answer_tokens):
    """A call whose client hung up is billed in full, as a provider would."""
    calls = [call for call in server.calls if call.status in (200, None)]
    tokens_read = sum(call.input_tokens for call in calls)
    return (tokens_read * PRICES["input"] + len(calls) * answer_tokens * PRICES["output"]) / 10**6


def test_the_cap_holds_with_256_calls_in_flight_and_a_killed_executor(
    engine, cluster, server, priced
):
    priced(max_concurrency=256)
    latch = Latch()

    async def at_full_length(_):
        await latch.wait()
        return "x" * OUTPUT_LIMIT

    server.respond = at_full_length
    run = engine.start(READ, documents(600), max_cost=55)
    until(lambda: server.in_flight == 256)
    max(cluster.actors("Executor"), key=lambda executor: executor.num_fds()).kill()  # the busiest
    until(lambda: any(call.finished for call in server.calls))
    latch.open()

    assert run.pause()["type"] == "budget_exhausted"
    assert 256 * 0.1 < billed(server, OUTPUT_LIMIT) <= run.report.charged <= 55
    assert run.report.steps[0].completed < len(server.calls)
    assert run.resume(max_cost=100).column("status") == ["completed"] * 600
    assert billed(server, OUTPUT_LIMIT) <= run.report.charged <= 100


def test_what_a_call_did_not_use_is_given_back_before_the_run_would_pause(engine, server, priced):
    server.respond = lambda _: "x"

    run = engine.run(READ, documents(20), max_cost=0.15)  # room for one worst case at a time

    assert run.status == "completed"
    assert server.peak_concurrency == 1
    assert run.report.charged == pytest.approx(billed(server, 1)) == run.report.cost


def test_a_run_pauses_only_when_its_next_call_does_not_fit(engine, server, priced):
    server.respond = lambda _: "x" * 50
    run = engine.start(READ, documents(40), max_cost=1)

    details = run.pause()["details"]

    assert details["charged"] == pytest.approx(billed(server, 50))
    assert details["charged"] <= 1 < details["charged"] + details["next_call"]
    assert run.report.steps[0].completed == len(server.calls) == 18
    assert len(run.events_of("run_paused")) == 1
    run.go_on().pause()
    assert len(server.calls) == 18
    run.resume(max_cost=3).assert_each_job_ended_once()
    assert len(server.calls) == 40


def test_a_call_without_reported_usage_is_charged_its_worst_case(engine, server, priced):
    server.respond = lambda _: Reply("x", reports_usage=False)

    run = engine.run(READ, documents(3), max_cost=1)

    assert run.report.charged > 3 * 0.1


def test_refused_calls_cost_nothing(engine, server, priced):
    server.respond = lambda _: failure(400, "Not this.")

    run = engine.run(READ, documents(20), max_cost=0.15)

    assert run.error_types() == ["provider_rejected"] * 20
    assert run.report.charged == 0


def test_stored_answers_need_no_budget(engine, server, priced):
    engine.run(READ, documents(5))

    assert engine.run(READ, documents(5), max_cost=0).column("cached") == [True] * 5


def test_a_project_cap_covers_all_its_runs(engine, cluster, server, priced):
    server.respond = lambda _: "x" * OUTPUT_LIMIT
    project = engine.project()
    cluster.wait(cap_project(cluster.db, project, 2))

    runs = [engine.start(READ, documents(30), project=project, cache=False) for _ in range(2)]

    assert [run.pause()["details"]["scope"] for run in runs] == ["project"] * 2
    assert 1.8 < billed(server, OUTPUT_LIMIT) <= 2
    cluster.wait(cap_project(cluster.db, project, 7))
    assert [run.resume().status for run in runs] == ["completed"] * 2
    assert len(server.calls) == 60


def test_a_budget_on_a_model_without_a_price_is_refused(engine, cluster, server):
    project = engine.project()
    cluster.wait(cap_project(cluster.db, project, 2))

    for placement in ({"max_cost": 1}, {"project": project}):
        with pytest.raises(UsageError, match='price for model "m"'):
            engine.start(READ, documents(1), **placement)
