"""Upkeep on real Postgres, with runs that are dated in the past."""

import asyncio
from datetime import UTC, date, datetime, timedelta

import pytest

from cluster.services import Services
from fanfold.jobs import Priority, Status
from fanfold.runs import RunSpec
from fanfold.settings import Settings
from fanfold.store import events, queue, retention, runs
from fanfold.store.database import Database
from fanfold.store.events import NewEvent
from fanfold.store.reports import report
from fanfold.store.schema import migrate
from fanfold.store.transitions import stop_run
from fanfold.upkeep import keep_house, tidy

LONG_AGO = date(2020, 1, 1)
SETTINGS = Settings(event_retention_days=30)


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with Services(Settings(home=tmp_path_factory.mktemp("upkeep"), database_url=None)) as services:
        yield services.database_url()


@pytest.fixture
async def db(url):
    db = Database(url, connections=8)
    await migrate(db)
    await db.query("TRUNCATE runs, events CASCADE")
    yield db
    await db.close()


async def stored_run(db, finished_days_ago=None, *, month=LONG_AGO, length=3):
    root = queue.NewRoot("job", RunSpec.of_job("job", {}), "", Priority.BACKGROUND, {})
    run_id = (await queue.submit(db, root, queue.Placement(), SETTINGS)).id
    await events.ensure_partition(db, month)
    async with db.transaction() as transaction:
        for table, column in (("runs", "id"), ("events", "run_id")):
            sql = f"UPDATE {table} SET month = :month WHERE {column} = :id"
            await transaction.query(sql, month=month, id=run_id)
        await events.append(transaction, run_id, [NewEvent("job_progress", run_id, 1)] * length)
        if finished_days_ago is not None:
            await stop_run(transaction, run_id, Status.FAILED)
            await transaction.query(
                "UPDATE runs SET finished_at = now() - :age WHERE id = :id",
                id=run_id,
                age=timedelta(days=finished_days_ago),
            )
    return run_id


async def log_of(db, run_id):
    return [(event.seq, event.type) for event in await events.read_events(db, run_id, 0, 10_000)]


async def expired_seq(db, run_id):
    return (await db.query("SELECT expired_seq FROM runs WHERE id = :id", id=run_id))[0][0]


async def test_partitions_are_made_two_months_ahead(db):
    await asyncio.gather(*(tidy(db, SETTINGS) for _ in range(4)))
    today = datetime.now(UTC)
    ahead = [
        (month.year - today.year) * 12 + month.month - today.month
        for month in await retention.partition_months(db)
    ]
    assert ahead[-3:] == [0, 1, 2]


async def test_only_the_events_of_runs_that_finished_over_30_days_ago_go(db):
    old, recent, unfinished = [await stored_run(db, days) for days in (30.1, 29.9, None)]
    kept = [await log_of(db, run_id) for run_id in (recent, unfinished)]
    before = await report(db, old)
    await tidy(db, SETTINGS)
    assert await log_of(db, old) == []
    assert [await log_of(db, run_id) for run_id in (recent, unfinished)] == kept
    assert [await expired_seq(db, run_id) for run_id in (old, recent, unfinished)] == [6, 0, 0]
    assert (await report(db, old)).steps == before.steps


async def test_a_partition_goes_once_nothing_in_it_is_wanted(db):
    await stored_run(db, 400, month=date(2019, 1, 1))
    await stored_run(db, 1, month=date(2019, 2, 1))
    await stored_run(db, None, month=date(2019, 3, 1))
    await tidy(db, SETTINGS)
    assert [m.month for m in await retention.partition_months(db) if m.year == 2019] == [2, 3]


async def test_several_processes_remove_long_logs_in_batches(db, monkeypatch):
    monkeypatch.setattr(retention, "RUNS_PER_BATCH", 3)
    monkeypatch.setattr(retention, "EVENTS_PER_BATCH", 20)
    unfinished = await stored_run(db)
    for _ in range(10):
        await stored_run(db, 40, length=50)
    await asyncio.gather(*(tidy(db, SETTINGS) for _ in range(4)))
    assert await db.query("SELECT run_id, count(*) FROM events GROUP BY 1") == [(unfinished, 4)]


async def test_a_resumed_runs_new_events_follow_its_expired_ones(db):
    dropped = await stored_run(db, 40)
    await tidy(db, SETTINGS)
    assert LONG_AGO not in await retention.partition_months(db)
    only_marked = await stored_run(db, 40, month=date(2020, 2, 1))
    await retention.expire_runs(db, 30)
    for run_id in (dropped, only_marked):
        await runs.resume(db, run_id, SETTINGS, reserved=False, max_cost=None)
    await tidy(db, SETTINGS)
    for run_id in (dropped, only_marked):
        assert await log_of(db, run_id) == [(7, "run_resumed")]
        assert await expired_seq(db, run_id) == 6


async def test_resume_loses_no_event_in_a_race_with_upkeep(db):
    for turn in range(12):
        run_id = await stored_run(db, 40, month=date(2018, turn + 1, 1))

        async def resume(run_id=run_id, turn=turn):
            await asyncio.sleep(turn * 0.002)
            await runs.resume(db, run_id, SETTINGS, reserved=False, max_cost=None)

        await asyncio.gather(tidy(db, SETTINGS), resume(), tidy(db, SETTINGS))
        first_kept = await expired_seq(db, run_id) + 1
        assert [seq for seq, _ in await log_of(db, run_id)] == list(range(first_kept, 8))


async def test_upkeep_does_not_wait_for_a_writer(db):
    old = await stored_run(db, 40)
    live = await stored_run(db, month=datetime.now(UTC).date().replace(day=1))
    async with db.transaction() as writer:
        await events.append(writer, live, [NewEvent("job_progress", live, 1)])
        await tidy(db, SETTINGS)
        assert LONG_AGO in await retention.partition_months(db)
        assert await log_of(db, old) == []
    await tidy(db, SETTINGS)
    assert LONG_AGO not in await retention.partition_months(db)
    assert len(await log_of(db, live)) == 5


async def test_upkeep_goes_on_after_losing_its_connection(db, url):
    own = Database(url, connections=1)
    [(backend,)] = await own.query("SELECT pg_backend_pid()")
    await db.query("SELECT pg_terminate_backend(:pid, 10000)", pid=backend)
    run_id = await stored_run(db, 1)
    keeper = asyncio.create_task(keep_house(own, Settings(event_retention_days=0.0001)))
    async with asyncio.timeout(60):
        while await log_of(db, run_id):
            assert not keeper.done()
            await asyncio.sleep(0.05)
    keeper.cancel()
    await asyncio.wait([keeper])
    await own.close()
