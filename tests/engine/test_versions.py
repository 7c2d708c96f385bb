import json

from tests.recipes import documents, each, recipe
from tests.waiting import Latch, until


def test_beside_a_newer_worker_a_planner_finishes_its_runs_and_starts_none(engine, cluster, server):
    answers, warnings = Latch(), []

    async def respond(call):
        await answers.wait()
        return "Fine."

    async def read_warnings():
        lines = map(json.loads, await cluster.crew._planner.read_logs.remote())
        warnings.extend(line["message"] for line in lines if line["event"] == "worker_outdated")
        return warnings

    server.respond = respond
    begun = engine.start(recipe(each()), documents(1))
    until(lambda: server.in_flight)
    cluster.wait(cluster.db.query("INSERT INTO workers VALUES ('new', 'infinity', '99.0')"))
    try:
        until(lambda: cluster.wait(read_warnings()))
        waiting = engine.start(recipe(each()), documents(2))
        answers.open()
        assert begun.finish().status == "completed"
        assert waiting.status == "pending"
        [warning] = cluster.wait(read_warnings())
        assert "99.0" in warning
    finally:
        cluster.wait(cluster.db.query("DELETE FROM workers WHERE name = 'new'"))
    assert waiting.finish().status == "completed"
