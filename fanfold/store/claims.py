"""The way out of the queue. A planner reads it, chooses, and claims if nobody has claimed since.

So a limit's check and the claim are one atomic step, and a planner that freezes holds no lock.
"""

from collections.abc import Sequence
from typing import NamedTuple

from fanfold.jobs import Priority
from fanfold.runs import RunSpec
from fanfold.store.database import Database, to_json
from fanfold.store.events import INSERT_EVENTS, NewEvent
from fanfold.store.leases import RENEW, Lease
from fanfold.store.transitions import ABANDONED


class Entry(NamedTuple):
    """A root job that is waiting or under way."""

    id: str
    attempt: int
    priority: str
    is_started: bool
    is_claimable: bool
    """It waits for a planner, or its planner is gone."""
    reserved: bool
    job_types: dict[str, int]
    limits: dict[str, int]
    waited_seconds: float
    """Negative during backoff."""
    passed_over: int


class QueueView(NamedTuple):
    version: int
    entries: list[Entry]
    """The oldest first."""


async def read_queue(db: Database, only: str | None) -> QueueView:
    rows = await db.query(
        f"""
        SELECT version, id, attempt, priority, status <> 'pending', {ABANDONED}, reserved,
               job_types, limits, CAST(extract(epoch FROM now() - ready_at) AS float8), passed_over
        FROM queue_version LEFT JOIN runs
          ON finished_at IS NULL AND status <> 'paused' AND id = coalesce(:only, id)
        ORDER BY ready_at, id
        """,
        only=only,
    )
    return QueueView(rows[0].version, [Entry(*row[1:]) for row in rows if row.id])


# A run may wait for hours with no job done, as under `--batch`. One that its planner had kept for
# ten minutes is not what killed it. A typed job may be, at any time.
_WAS_LONG_HELD = """
    type = 'plan' AND lease_expires_at - make_interval(secs => :seconds) - interval '10 minutes' > (
        SELECT at FROM events WHERE run_id = runs.id AND job_id = run_id AND type = 'job_started'
        ORDER BY seq DESC LIMIT 1
    )
"""

_CLAIM = f"""
    WITH turn AS (
        UPDATE queue_version SET version = version + 1 WHERE version = :version RETURNING 1
    ),
    chosen AS MATERIALIZED (
        SELECT id, CAST(lease_expires_at IS NOT NULL AS integer) AS lost,
               (SELECT sum(completed + failed + skipped) FROM run_steps WHERE run_id = id) AS done
        FROM runs
        WHERE id = :id AND attempt = :attempt AND finished_at IS NULL AND status <> 'paused'
          AND {ABANDONED} AND EXISTS (SELECT FROM turn)
        FOR UPDATE SKIP LOCKED
    ),
    run AS (
        UPDATE runs SET status = 'executing', attempt = attempt + 1, writers = '{{}}', {RENEW},
            started_at = coalesce(started_at, now()), last_seq = last_seq + :event_count,
            passed_over = 0, done_at_claim = done, purses = '{{}}',
            losses = CASE WHEN done > done_at_claim OR {_WAS_LONG_HELD} THEN 0
                     ELSE losses + lost END
        FROM chosen WHERE runs.id = chosen.id
        RETURNING runs.*
    ),
    displaced AS MATERIALIZED (
        SELECT id FROM runs WHERE id = ANY(CAST(:displaced AS text[])) AND EXISTS (SELECT FROM run)
        FOR UPDATE SKIP LOCKED
    ),
    counted AS (
        UPDATE runs SET passed_over = CASE WHEN :is_interactive THEN passed_over + 1 ELSE 0 END
        FROM displaced WHERE runs.id = displaced.id
    ),
    logged AS ({INSERT_EVENTS})
    SELECT project_id, session_id, trace_id, spec, failures, losses, cancel_requested,
           coalesce(max_cost, (SELECT max_cost FROM projects WHERE id = project_id)) IS NOT NULL
           AS is_capped
    FROM run
"""


async def claim(
    db: Database, version: int, entry: Entry, displaced: Sequence[str], seconds: float
) -> Lease | None:
    """None if the queue has changed. `displaced` are overdue, and must now wait for this job."""
    attempt = entry.attempt + 1
    rows = await db.query(
        _CLAIM,
        version=version,
        id=entry.id,
        attempt=entry.attempt,
        seconds=seconds,
        backend=await db.anchor(),
        displaced=list(displaced),
        is_interactive=entry.priority == Priority.INTERACTIVE,
        events=to_json([NewEvent("job_started", entry.id, attempt)]),
        event_count=1,
    )
    if not rows:
        return None
    fields = rows[0]._asdict()
    fields["spec"] = RunSpec.model_validate(fields["spec"])
    return Lease(entry.id, attempt, Priority(entry.priority), **fields)
