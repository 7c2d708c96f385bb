"""What an interactive run tells as it goes, and how it shares a model with a bulk run."""

import asyncio

from tests.model_server import Reply, Thinking, failure
from tests.recipes import QUICK_RETRIES, documents, each, recipe
from tests.waiting import Latch, until

ONE_STEP = recipe(each(retry=QUICK_RETRIES))


def shown_text(run):
    """As a client shows it: only the latest attempt's."""
    deltas = run.events_of("text_delta")
    latest = max(event.attempt for event in deltas)
    return "".join(event.data["text"] for event in deltas if event.attempt == latest)


def test_text_streams_in_few_events_before_the_job_ends(engine, server):
    rest = Latch()

    async def respond(call):
        yield Thinking("Hm.")
        for number in range(200):
            yield f"{number} "
        await rest.wait()
        yield "done"

    server.respond = respond
    run = engine.start(ONE_STEP, documents(1), priority="interactive")
    until(lambda: run.events_of("text_delta") and shown_text(run).endswith("199 "))
    rest.open()

    assert [shown_text(run.finish())] == run.column("text")
    types = [event.type for event in run.events if event.job_id != run.id]
    assert list(dict.fromkeys(types)) == [
        "job_queued",
        "job_started",
        "thinking_delta",
        "text_delta",
        "job_completed",
    ]
    assert types.count("text_delta") < 100


def test_a_bulk_run_does_not_stream_and_a_reused_answer_does(engine, server):
    bulk = engine.run(ONE_STEP, documents(1))
    again = engine.run(ONE_STEP, documents(1), priority="interactive")

    assert [event.type for event in bulk.events if event.job_id != bulk.id] == ["job_completed"]
    assert [call.streams for call in server.calls] == [False]
    assert [shown_text(again)] == bulk.column("text")


def test_a_retry_supersedes_the_text_and_repeats_the_part_that_it_continues(engine, server):
    async def respond(call):
        match len(server.calls):
            case 1:
                yield "Once "
                yield Reply("", finish_reason="length")
            case 2:
                yield "upon a mi"
                yield failure(500, "Gone.", type="server_error")
            case _:
                yield "upon a time"

    server.respond = respond
    run = engine.run(ONE_STEP, documents(1), priority="interactive")

    assert [shown_text(run)] == run.column("text") == ["Once upon a time"]
    assert run.events_of("text_delta")[0].attempt == 1
    assert run.events_of("job_completed")[0].attempt == 2


def test_the_text_of_a_killed_executor_is_superseded(engine, cluster, server):
    async def respond(call):
        yield "Once "
        if len(server.calls) == 1:
            await Latch().wait()
        yield "again"

    server.respond = respond
    run = engine.start(ONE_STEP, documents(1), priority="interactive")
    until(lambda: run.events_of("text_delta"))
    for executor in cluster.actors("Executor"):
        executor.kill()

    assert shown_text(run.finish()) == "Once again"


def test_a_small_run_is_not_stuck_behind_a_large_one_on_the_same_model(engine, server):
    async def respond(call):
        await asyncio.sleep(0.1)
        return "Fine."

    server.respond = respond
    engine.model("m", max_concurrency=4)
    bulk = engine.start(ONE_STEP, documents(3000))
    until(lambda: bulk.report.steps[0].completed)

    small = engine.run(ONE_STEP, [{"text": "urgent"}], priority="interactive")

    assert small.status == "completed"
    assert len(server.calls) < 300  # the large run has over 700 jobs at the executors
    assert server.peak_concurrency <= 4
    assert "of 3,000 jobs" in until(lambda: bulk.events_of("job_progress"))[0].data["message"]
