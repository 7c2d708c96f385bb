"""A run's log. `seq` is a counter on the run's row, raised by the statement that inserts."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Any

from fanfold.store.database import Database, Transaction, to_json

PARTITIONS_LOCK = "fanfold partitions"


@dataclass
class NewEvent:
    type: str
    job_id: str
    attempt: int
    data: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Event:
    seq: int
    type: str
    run_id: str
    job_id: str
    attempt: int
    at: datetime
    data: dict[str, Any]


INSERT_EVENTS = """
    INSERT INTO events (run_id, seq, month, type, job_id, attempt, data)
    SELECT run.id, run.last_seq - :event_count + e.number, run.month,
           e.type, e.job_id, e.attempt, e.data
    FROM run, ROWS FROM (
        json_to_recordset(:events) AS (type text, job_id text, attempt integer, data json)
    ) WITH ORDINALITY AS e (type, job_id, attempt, data, number)
"""
"""Part of a statement in which `run` is the run's row, its counter already raised."""


async def append(transaction: Transaction, run_id: str, events: list[NewEvent]) -> None:
    await transaction.query(
        f"""
        WITH run AS (
            UPDATE runs SET last_seq = last_seq + :event_count WHERE id = :run_id
            RETURNING id, last_seq, month
        ) {INSERT_EVENTS}
        """,
        run_id=run_id,
        events=to_json(events),
        event_count=len(events),
    )


async def read_events(db: Database, run_id: str, after: int, limit: int) -> list[Event]:
    rows = await db.query(
        """
        SELECT seq, type, run_id, job_id, attempt, at, data FROM events
        WHERE run_id = :run_id AND seq > :after
          AND month = (SELECT month FROM runs WHERE id = :run_id)
        ORDER BY seq LIMIT :limit
        """,
        run_id=run_id,
        after=after,
        limit=limit,
    )
    return [Event(*row) for row in rows]


async def latest_attempts(db: Database, run_id: str, job_ids: Sequence[str]) -> dict[str, int]:
    """Of those of these jobs that have events. It reads the run's whole log."""
    rows = await db.query(
        """
        SELECT job_id, max(attempt) FROM events
        WHERE run_id = :run_id AND job_id = ANY(string_to_array(:ids, ',')) GROUP BY job_id
        """,
        run_id=run_id,
        ids=",".join(job_ids),
    )
    return {row.job_id: row.max for row in rows}


def partition_name(month: date) -> str:
    return f"events_{month:%Y_%m}"


async def ensure_partition(db: Database, day: date) -> date:
    """Make the partition for runs that begin on `day`, and return its month."""
    month = day.replace(day=1)
    if not await _has_partition(db, month):
        async with db.transaction() as transaction:
            await hold_partition(transaction, month)
    return month


async def hold_partition(transaction: Transaction, month: date) -> None:
    """Make it if need be. Whoever drops a partition takes the same lock."""
    await transaction.lock(PARTITIONS_LOCK)
    if await _has_partition(transaction, month):
        return
    name, following = partition_name(month), (month + timedelta(days=32)).replace(day=1)
    # Attaching, unlike PARTITION OF, does not stop the writers of other months.
    await transaction.query(f"CREATE TABLE {name} (LIKE events INCLUDING ALL)")
    await transaction.query(
        f"ALTER TABLE events ATTACH PARTITION {name} FOR VALUES FROM ('{month}') TO ('{following}')"
    )


async def _has_partition(db: Database | Transaction, month: date) -> bool:
    # Not to_regclass, which after a wait for the lock answers from a stale cache.
    sql = "SELECT 1 FROM pg_class WHERE relname = :name AND pg_table_is_visible(oid)"
    return bool(await db.query(sql, name=partition_name(month)))
