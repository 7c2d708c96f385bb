"""A run outlives its actors."""

from collections import Counter

import pytest

from tests.model_server import digest
from tests.recipes import MAP_REDUCE, documents
from tests.waiting import Latch, until

ANSWERED, HELD = 60, 20


def half_done_run(engine, server):
    """Its first documents are committed, and the calls for all others are in flight."""
    rest = Latch()

    async def respond(call):
        if call.prompt.startswith("Read") and int(call.prompt[6:-1]) >= ANSWERED:
            await rest.wait()
        return digest(call)

    server.respond = respond
    run = engine.start(MAP_REDUCE, documents(ANSWERED + HELD))
    until(lambda: run.report.steps[1].completed == ANSWERED // 4 and server.in_flight == HELD)
    return run, rest


def assert_finishes_with_only_the_held_calls_repeated(run, server):
    run.finish()
    assert run.column("status", all_steps=True) == ["completed"] * 100
    assert [step.completed for step in run.report.steps] == [80, 20]
    repeated = {prompt for prompt, n in Counter(c.prompt for c in server.calls).items() if n > 1}
    assert repeated <= {f"Read <{n}>" for n in range(ANSWERED, ANSWERED + HELD)}
    assert {digest(call) for call in server.calls} == set(run.column("text", all_steps=True))
    run.assert_each_job_ended_once()


@pytest.mark.parametrize(("kind", "how_many"), [("Executor", 1), ("Executor", 2), ("Planner", 1)])
def test_a_run_finishes_by_itself_after_an_actor_is_killed(engine, cluster, server, kind, how_many):
    run, rest = half_done_run(engine, server)
    victims = until(lambda: (found := cluster.actors(kind))[how_many - 1 :] and found[:how_many])

    for victim in victims:
        victim.kill()
    rest.open()

    assert_finishes_with_only_the_held_calls_repeated(run, server)


def test_losses_far_apart_do_not_add_up_to_a_failure(engine, cluster, server):
    answers = Latch()

    async def respond(call):
        await answers.wait()
        return digest(call)

    server.respond = respond
    run = engine.start(MAP_REDUCE, documents(4))
    until(lambda: server.in_flight == 4)
    for sql in (
        "UPDATE runs SET losses = 3 WHERE id = :id",
        "UPDATE events SET at = at - interval '1 hour' WHERE run_id = :id",
    ):
        cluster.wait(cluster.db.query(sql, id=run.id))

    cluster.actors("Planner")[0].kill()
    until(lambda: len(run.events_of("job_started")) == 2)
    answers.open()

    assert run.finish().status == "completed"


@pytest.mark.parametrize("kind", ["Executor", "Planner"])
def test_a_frozen_actor_is_replaced(engine, cluster, server, kind):
    run, rest = half_done_run(engine, server)
    victims = cluster.actors(kind)

    for victim in victims:
        victim.suspend()
    rest.open()

    assert_finishes_with_only_the_held_calls_repeated(run, server)
    until(lambda: not any(victim.is_running() for victim in victims))
