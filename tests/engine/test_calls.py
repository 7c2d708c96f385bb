"""Retries, limits, cancelling and resuming."""

import asyncio
from collections import Counter

import pytest

from fanfold.errors import ConflictError
from tests.model_server import digest, failure
from tests.recipes import MAP_REDUCE, QUICK_RETRIES, documents, each, recipe
from tests.waiting import Latch, until


def test_a_passing_error_is_retried(engine, server):
    server.respond = lambda call: failure(503, "Busy.") if len(server.calls) < 3 else "Fine."

    run = engine.run(recipe(each(retry=QUICK_RETRIES)), documents(1))

    assert run.column("text") == ["Fine."]
    assert [(e.type, e.attempt) for e in run.events if e.job_id != run.id] == [
        ("job_retrying", 1),
        ("job_retrying", 2),
        ("job_completed", 3),
    ]


@pytest.mark.parametrize(("status", "type"), [(500, "provider_unavailable"), (429, "rate_limited")])
def test_retries_end(engine, server, status, type):
    server.respond = lambda call: failure(status, "Not now.")

    run = engine.run(recipe(each(retry={**QUICK_RETRIES, "max_retries": 2})), documents(1))

    assert (run.error_types(), len(server.calls)) == ([type], 3)
    assert "ProviderError" in run.jobs[0].stack_trace


def test_no_retry_comes_before_retry_after(engine, server):
    wait = failure(429, "Slow down.", headers={"Retry-After": "1"})
    server.respond = lambda call: wait if len(server.calls) == 1 else "Fine."

    engine.run(recipe(each(retry=QUICK_RETRIES)), documents(1))

    refused, repeated = server.calls
    assert repeated.started - refused.finished >= 0.99


@pytest.mark.parametrize("limit", [1, 5])
def test_max_concurrency_holds_across_executors_and_runs(engine, server, limit):
    async def respond(call):
        await asyncio.sleep(0.02)
        return digest(call)

    server.respond = respond
    engine.model("m", max_concurrency=limit)

    runs = [
        engine.start(recipe(each(prompt=f"{n} {{{{ doc }}}}")), documents(20 * limit)) for n in "ab"
    ]

    assert [run.finish().status for run in runs] == ["completed", "completed"]
    assert server.peak_concurrency == limit


def test_cancel_hangs_up_on_calls_in_flight_and_resume_pays_only_for_those(engine, server):
    rest = Latch()

    async def respond(call):
        if call.prompt not in ("Read <0>", "Read <1>"):
            await rest.wait()
        return digest(call)

    server.respond = respond
    run = engine.start(MAP_REDUCE, documents(8))
    until(lambda: run.report.steps[0].completed == 2 and server.in_flight == 6)
    with pytest.raises(ConflictError, match="Cancel it first"):
        run.delete()

    run.cancel()

    until(lambda: server.in_flight == 0)
    assert run.column("status", all_steps=True) == ["completed"] * 2 + ["cancelled"] * 6
    assert run.events[-1].type == "run_cancelled"
    run.assert_each_job_ended_once()
    rest.open()
    server.reset()
    assert run.resume().column("status", all_steps=True) == ["completed"] * 10
    assert len(server.calls) == 6 + 2


def test_cancel_reaches_a_job_in_backoff(engine, server):
    server.respond = lambda call: failure(503, "Later.", headers={"Retry-After": "100"})
    run = engine.start(recipe(each()), documents(1))
    until(lambda: run.events[-1].type == "job_retrying")

    assert run.cancel().column("status") == ["cancelled"]


def test_resume_retries_only_what_failed(engine, server):
    server.respond = lambda call: failure(400, "No.") if "<5>" in call.prompt else digest(call)
    run = engine.run(MAP_REDUCE, documents(12))
    server.respond = digest
    server.reset()

    run.resume()

    assert (run.status, run.report.error) == ("completed", None)
    assert [call.prompt.split("\n")[0] for call in server.calls] == ["Read <5>", "Merge s1"]
    assert [(step.completed, step.failed) for step in run.report.steps] == [(12, 0), (3, 0)]
    assert Counter(event.type for event in run.events)["run_resumed"] == 1


def test_a_key_that_the_executors_lack_fails_the_run_and_says_where_to_set_it(engine, server):
    engine.model("m", api_key_env="NOT_SET_ANYWHERE")

    run = engine.run(recipe(each()), documents(1))

    assert (run.status, server.calls) == ("failed", [])
    assert "needs NOT_SET_ANYWHERE, which the executors lack" in run.report.error["message"]
