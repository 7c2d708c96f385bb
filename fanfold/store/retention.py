"""Removes the events of runs that finished long ago. Jobs and results stay.

A run is marked first, so that its stream is refused before its log has a hole. Nothing here waits
for a lock for long: what is busy is left for the next round.
"""

from datetime import date, datetime

from fanfold.store.database import Database
from fanfold.store.events import PARTITIONS_LOCK, partition_name

RUNS_PER_BATCH = 500
EVENTS_PER_BATCH = 5000
DROP_PATIENCE_MILLISECONDS = 100
"""While a drop waits for its lock, every writer of events waits behind it."""
FOR_EVER_DAYS = 365_000


async def expire_runs(db: Database, days: float) -> int:
    """Mark the logs of runs that finished over `days` ago, and return how many."""
    expired = 0
    while rows := await db.query(
        """
        WITH due AS MATERIALIZED (
            SELECT id FROM runs
            WHERE finished_at < now() - :days * interval '24 hours' AND expired_seq < last_seq
            LIMIT :limit FOR NO KEY UPDATE SKIP LOCKED
        )
        UPDATE runs SET expired_seq = last_seq FROM due WHERE runs.id = due.id RETURNING 1
        """,
        days=min(days, FOR_EVER_DAYS),
        limit=RUNS_PER_BATCH,
    ):
        expired += len(rows)
    return expired


async def partition_months(db: Database) -> list[date]:
    rows = await db.query(
        """
        SELECT relname FROM pg_inherits JOIN pg_class ON pg_class.oid = inhrelid
        WHERE inhparent = to_regclass('events') AND relname ~ '^events_[0-9]{4}_[0-9]{2}$'
        ORDER BY relname
        """
    )
    return [datetime.strptime(name, "events_%Y_%m").date() for (name,) in rows]


async def drop_partition_if_unwanted(db: Database, month: date) -> None:
    """One statement, so that a process that freezes cannot keep the events locked.

    `resume` takes the same advisory lock. A run that was submitted as the month ended has a day
    in which to commit.
    """
    await db.query(
        f"""
        DO $$ BEGIN
            IF now() < date '{month}' + interval '1 month 2 days' THEN RETURN; END IF;
            SET LOCAL lock_timeout = {DROP_PATIENCE_MILLISECONDS};
            PERFORM pg_advisory_xact_lock(hashtextextended('{PARTITIONS_LOCK}', 0));
            IF NOT EXISTS (
                SELECT FROM runs
                WHERE month = '{month}' AND (finished_at IS NULL OR expired_seq < last_seq)
            ) THEN
                DROP TABLE IF EXISTS {partition_name(month)};
            END IF;
        EXCEPTION WHEN lock_not_available THEN RETURN;
        END $$
        """
    )


async def delete_expired_events(db: Database, month: date) -> None:
    """A resumed run keeps the events that follow its expired ones."""
    after = ""
    while run_ids := await _runs_with_expired_events(db, month, after):
        after = run_ids[-1]
        while await _delete_batch(db, month, run_ids) == EVENTS_PER_BATCH:
            pass


async def _runs_with_expired_events(db: Database, month: date, after: str) -> list[str]:
    rows = await db.query(
        """
        SELECT id FROM runs, LATERAL (
            SELECT FROM events WHERE run_id = id AND month = :month AND seq <= expired_seq LIMIT 1
        ) AS leftover
        WHERE runs.month = :month AND expired_seq > 0 AND id > :after ORDER BY id LIMIT :limit
        """,
        month=month,
        after=after,
        limit=RUNS_PER_BATCH,
    )
    return [run_id for (run_id,) in rows]


async def _delete_batch(db: Database, month: date, run_ids: list[str]) -> int:
    [(deleted,)] = await db.query(
        """
        WITH batch AS MATERIALIZED (
            SELECT place FROM runs, LATERAL (
                SELECT ctid AS place FROM events
                WHERE run_id = id AND month = :month AND seq <= expired_seq
                LIMIT :limit FOR UPDATE SKIP LOCKED
            ) AS expired
            WHERE id = ANY(:run_ids) LIMIT :limit
        ),
        deleted AS (
            DELETE FROM events WHERE month = :month AND ctid = ANY(ARRAY(SELECT place FROM batch))
            RETURNING 1
        )
        SELECT count(*) FROM deleted
        """,
        month=month,
        run_ids=run_ids,
        limit=EVENTS_PER_BATCH,
    )
    return int(deleted)
