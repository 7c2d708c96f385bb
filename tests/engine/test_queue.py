"""Duplicates, limits, leases and hand-overs, with one worker and with two."""

import asyncio
import time
from collections import Counter
from contextlib import suppress

import pytest

from fanfold.config import Config
from fanfold.errors import ConflictError, QueueFullError
from fanfold.intake import Intake, Placement
from fanfold.store.database import Database
from tests.engine.harness import JOB_MODULES, processes_of
from tests.model_server import failure
from tests.recipes import documents, each, recipe
from tests.waiting import Latch, until

AN_HOUR = 3600


def at_once(cluster, type, payloads, placement=None, **settings):
    """Submit over many connections. Returns each receipt or error."""
    settings = cluster.settings.model_copy(update=settings)
    db = Database(cluster.services.database_url(), connections=20)
    intake = Intake(db, cluster.signals, settings, Config(job_modules=JOB_MODULES))

    async def submit_all():
        submits = (intake.submit_job(type, each, placement or Placement()) for each in payloads)
        try:
            return await asyncio.gather(*submits, return_exceptions=True)
        finally:
            await db.close()

    return cluster.wait(submit_all())


def test_100_simultaneous_duplicates_make_one_job_also_during_its_backoff(engine, cluster, desk):
    payload = desk(fail=1, wait=AN_HOUR)

    receipts = at_once(cluster, "single_flight", [payload] * 100)
    job = engine.submit("single_flight", payload)
    until(lambda: job.events_of("job_retrying") and job.status == "pending")
    receipts += at_once(cluster, "single_flight", [payload] * 100)

    assert {receipt.id for receipt in receipts} == {job.id}
    assert sum(receipt.is_new for receipt in receipts) == 1
    assert desk.started == ["job"]


def test_single_flight_ends_with_the_job_and_stays_within_a_project(engine, desk):
    first = engine.submit("single_flight", desk(held=True))
    elsewhere = engine.submit("single_flight", desk(held=True), project_id=engine.project())
    second = engine.submit("single_flight", desk(held=True)) if first.cancel() else None

    assert len({first.id, elsewhere.id, second.id}) == 3
    with pytest.raises(ConflictError, match=second.id):
        first.resume()


def test_a_duplicate_is_dropped_after_success_but_not_after_failure(engine, desk):
    failed = engine.submit("drop_duplicate", desk(fail=3)).finish()
    completed = engine.submit("drop_duplicate", desk()).finish()

    assert engine.submit("drop_duplicate", desk(items=[1])).id == completed.id != failed.id


def test_duplicates_merge_into_the_job_that_waits_but_not_the_one_that_runs(engine, cluster, desk):
    running = engine.submit("merge_duplicate", desk(items=[0], held=True))
    until(lambda: desk.started)
    at_once(cluster, "merge_duplicate", [desk(items=[n]) for n in range(1, 20)])
    waiting = engine.submit("merge_duplicate", desk(items=[20]))
    desk.let_go()

    assert running.finish().column("data")[0]["items"] == [0]
    assert sorted(waiting.finish().column("data")[0]["items"]) == list(range(1, 21))


def test_an_interactive_duplicate_makes_the_waiting_job_interactive(engine, desk):
    job = engine.submit("single_flight", desk(fail=1, wait=AN_HOUR))
    until(lambda: job.events_of("job_retrying") and job.status == "pending")

    engine.submit("single_flight", desk(fail=1, wait=AN_HOUR), priority="interactive")

    assert job.report.priority == "interactive"


def test_an_idempotency_key_stands_for_one_request(engine, cluster, desk):
    placement = Placement(engine.project(), idempotency_key="once")

    receipts = at_once(cluster, "errand", [desk()] * 20, placement)
    [other] = at_once(cluster, "errand", [desk("other")], placement)

    assert len({receipt.id for receipt in receipts}) == 1
    assert isinstance(other, ConflictError)


@pytest.mark.parametrize("cap", ["max_waiting_per_project", "max_waiting"])
def test_the_queue_takes_no_more_than_its_cap(engine, cluster, desk, cap):
    project = engine.project()
    engine.submit("serial", desk(held=True), project_id=project)
    until(lambda: desk.started)
    [(others,)] = cluster.wait(
        cluster.db.query("SELECT count(*) FROM runs WHERE status = 'pending'")
    )
    limit = 5 + (others if cap == "max_waiting" else 0)

    receipts = at_once(cluster, "serial", [desk()] * 20, Placement(project), **{cap: limit})

    assert sum(isinstance(receipt, QueueFullError) for receipt in receipts) == 15
    desk.let_go()
    until(lambda: len(desk.started) == 6)


def test_a_lane_runs_interactive_jobs_first_but_lets_an_overdue_one_in_after_three(
    engine, cluster, desk
):
    project = engine.project()
    engine.submit("serial", desk("first", held=True), project_id=project)
    until(lambda: desk.started)
    overdue = engine.submit("serial", desk("overdue"), project_id=project)
    last = engine.submit("serial", desk("fresh"), project_id=project)
    for name in "abcde":
        engine.submit("serial", desk(name), project_id=project, priority="interactive")
    sql = "UPDATE runs SET ready_at = now() - interval '1 minute' WHERE id = :id"
    cluster.wait(cluster.db.query(sql, id=overdue.id))
    engine.submit("serial", desk("elsewhere"), project_id=engine.project()).finish()

    desk.let_go()
    last.finish()

    assert desk.started[1:] == ["elsewhere", "a", "b", "c", "overdue", "d", "e", "fresh"]


def test_a_keys_limit_holds_across_workers_roots_and_steps_and_blocks_no_other_key(
    engine, cluster, desk
):
    limited = {"key": str(desk.folder), "limit": 3, "held": True}
    step = each(prompt=None, job_type_to_create="errand", payload=desk("k{{ doc.key }}", **limited))
    with cluster.second_worker():
        runs = [engine.submit("errand", desk(f"k{n}", **limited)) for n in range(2)]
        runs += [engine.start(recipe(step), documents(15)) for _ in range(3)]
        runs += [engine.submit("errand", desk(f"k{n}", **limited)) for n in range(2, 20)]
        until(lambda: len(desk.started) == 3)

        engine.submit("errand", desk("other", key=f"other {desk.folder}")).finish()
        assert len(desk.started) == 4
        desk.let_go()

        assert [run.finish().status for run in runs] == ["completed"] * 23
    assert len(desk.started) == 20 + 45 + 1
    assert desk.most_at_once("k") == 3


def test_a_lease_does_not_hang_on_a_connection_that_a_cancelled_query_closes(cluster):
    async def is_anchor_kept():
        db = Database(cluster.services.database_url(), connections=1)
        before = await db.anchor()
        for query in (db.query("SELECT pg_sleep(5)"), db.anchor()):
            with suppress(TimeoutError):
                await asyncio.wait_for(query, 0.0001)
        after = await db.anchor()
        await db.close()
        return before == after

    assert cluster.wait(is_anchor_kept())


def test_a_worker_leaves_alone_a_type_or_a_version_that_it_does_not_know(engine, cluster, desk):
    project = engine.project()
    engine.submit("serial", desk("first", held=True), project_id=project)
    until(lambda: desk.started)
    strangers = [engine.submit("serial", desk("stranger"), project_id=project) for _ in range(2)]
    for job, needs in zip(strangers, ('{"unheard_of": 1}', '{"serial": 2}'), strict=True):
        sql = "UPDATE runs SET job_types = CAST(:needs AS jsonb) WHERE id = :id"
        cluster.wait(cluster.db.query(sql, id=job.id, needs=needs))
    desk.let_go()

    engine.submit("serial", desk("last"), project_id=project).finish()

    assert desk.started == ["first", "last"]
    assert [job.status for job in strangers] == ["pending"] * 2


def test_no_worker_takes_a_commands_own_run_until_it_is_resumed(engine, desk):
    reserved = engine.submit("errand", desk("reserved"), reserved=True)
    engine.submit("errand", desk("later")).finish()

    assert desk.started == ["later"]
    assert reserved.resume().status == "completed"


class TestSecondWorker:
    """The first worker is frozen while a job is submitted, so that the second gets it."""

    @pytest.fixture
    def first_planner(self, cluster):
        [planner] = until(lambda: (found := cluster.actors("Planner"))[1:] == [] and found)
        yield planner
        planner.resume()

    def hand_to_second(self, engine, first_planner, desk, type="errand", **fields):
        first_planner.suspend()
        job = engine.submit(type, desk(held=True, **fields))
        until(lambda: job.events_of("job_progress"))
        first_planner.resume()
        return job

    def test_a_job_ten_times_as_long_as_its_lease_runs_once(
        self, engine, cluster, desk, first_planner
    ):
        lease_seconds = 1.5
        with cluster.second_worker(lease_seconds=lease_seconds, heartbeat_seconds=0.1):
            job = self.hand_to_second(engine, first_planner, desk)
            time.sleep(10 * lease_seconds)
            desk.let_go()
            assert job.finish().report.attempt == 1
        assert desk.started == ["job"]

    def test_a_worker_frozen_past_its_lease_has_every_write_refused(
        self, engine, cluster, desk, first_planner
    ):
        others = {first_planner, *cluster.actors("Executor")}
        with cluster.second_worker(lease_seconds=2, heartbeat_seconds=0.2):
            job = self.hand_to_second(engine, first_planner, desk, "stepwise", items=[1, 2, 3, 4])
            frozen = {*cluster.actors("Planner"), *cluster.actors("Executor")} - others
            assert len(frozen) == 2
            try:
                for process in frozen:
                    process.suspend()
                desk.let_go()
                log, outputs = job.finish().events, job.outputs
            finally:
                for process in frozen:
                    process.resume()
            first_planner.suspend()  # so that the next job shows the woken one back at work
            assert engine.submit("errand", desk("next")).finish().status == "completed"

        assert (job.events, job.outputs) == (log, outputs)
        assert [output["attempt"] for output in outputs.values()] == [1, 1, 2, 2]
        assert Counter(desk.ledger)["item3 job"] == 1
        job.assert_each_job_ended_once()

    def test_two_reapers_recover_a_job_once(self, engine, cluster, desk, first_planner):
        with cluster.second_worker():
            jobs = [engine.submit("errand", desk(str(n)), reserved=True) for n in range(20)]
            orphan = """
                UPDATE runs SET status = 'executing', attempt = 1, reserved = false,
                    lease_expires_at = now() - interval '1 second' WHERE id = ANY(:ids)
            """
            cluster.wait(cluster.db.query(orphan, ids=[job.id for job in jobs]))
            engine.submit("errand", desk("wakes both"))

            assert [job.finish().report.attempt for job in jobs] == [2] * 20
        assert set(Counter(desk.started).values()) == {1}

    def test_a_worker_that_leaves_hands_back_what_does_not_end_in_time(
        self, engine, cluster, desk, first_planner
    ):
        with cluster.second_worker(drain_seconds=0.3) as leave:
            job = self.hand_to_second(engine, first_planner, desk, "stepwise", items=[1, 2, 3])
            leave()
        desk.let_go()

        assert job.finish().column("data") == [6]
        assert desk.ledger == ["item0 job", "item1 job", "item2 job"]
        assert [event.attempt for event in job.events_of("job_queued")] == [0, 1]


@pytest.mark.parametrize("valkey_is_frozen", [False, True])
def test_cancelling_ends_calls_and_backoff_with_or_without_valkey(
    engine, cluster, server, valkey_is_frozen
):
    async def respond(call):
        if call.prompt == "Read <0>":
            return failure(503, "Later.")
        return await Latch().wait()

    server.respond = respond
    slowly = {"base_delay_seconds": AN_HOUR, "max_delay_seconds": AN_HOUR}
    run = engine.start(recipe(each(retry=slowly)), documents(5))
    until(lambda: server.in_flight == 4 and run.events_of("job_retrying"))
    [valkey] = [p for p in processes_of(cluster.settings.home) if "valkey" in p.name()]

    if valkey_is_frozen:
        valkey.suspend()
    try:
        run.cancel()
    finally:
        valkey.resume()

    until(lambda: server.in_flight == 0)
    assert run.column("status") == ["cancelled"] * 5
    assert len(server.calls) == 5
