"""The planner's side of the queue: keeping or ending the lease on a run.

A run's `attempt` goes up with each claim, and every statement here checks it. That turns away a
planner that was frozen past its lease and has woken up. Executors are fenced by name instead,
through `writers`, so that one of them can be shut out without disturbing the others.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from fanfold.jobs import Priority, Status
from fanfold.runs import RunSpec
from fanfold.store import events
from fanfold.store.commits import FencedError
from fanfold.store.database import Database, Rows, to_json
from fanfold.store.events import NewEvent
from fanfold.store.transitions import Stop, stop_run


@dataclass(frozen=True)
class Lease:
    run_id: str
    attempt: int
    priority: Priority
    project_id: str
    session_id: str | None
    trace_id: str
    spec: RunSpec
    failures: int
    """How many of a root job's attempts have failed and been retried."""
    losses: int
    """How often its worker was lost since it last got a job done."""
    cancel_requested: bool
    is_capped: bool


class Setback(NamedTuple):
    """Why a root job goes back into the queue, when it is not just its worker leaving."""

    failures: int = 0
    losses: int = 0
    delay_seconds: float = 0.0


_HELD = "id = :run_id AND attempt = :attempt AND lease_expires_at IS NOT NULL"
RENEW = "lease_expires_at = now() + make_interval(secs => :seconds), lease_backend = :backend"


async def renew(db: Database, lease: Lease, seconds: float) -> None:
    sql = f"UPDATE runs SET {RENEW} WHERE {_HELD} RETURNING 1"
    await _fenced(db, lease, sql, seconds=seconds, backend=await db.anchor())


async def check_in(db: Database, lease: Lease, planned: Sequence[int]) -> tuple[bool, bool]:
    """Publish each step's size. Returns: is a cancel requested? Is the lease's connection gone?"""
    [(cancel_requested, disconnected)] = await _fenced(
        db,
        lease,
        f"""
        WITH run AS (SELECT id, cancel_requested, lease_backend FROM runs WHERE {_HELD} FOR UPDATE),
        sized AS (
            UPDATE run_steps AS s SET planned = sizes.jobs
            FROM run, unnest(CAST(:planned AS bigint[])) WITH ORDINALITY AS sizes (jobs, number)
            WHERE s.run_id = run.id AND s.step = sizes.number - 1 AND s.planned <> sizes.jobs
        )
        SELECT cancel_requested, NOT EXISTS (SELECT FROM pg_stat_activity WHERE pid = lease_backend)
        FROM run
        """,
        planned=list(planned),
    )
    return cancel_requested, disconnected


async def admit_writer(db: Database, lease: Lease, writer: str) -> None:
    await _fenced(
        db,
        lease,
        f"""
        UPDATE runs SET writers = jsonb_build_object(CAST(:writer AS text), 0) || writers
        WHERE {_HELD} RETURNING 1
        """,
        writer=writer,
    )


async def revoke_writer(db: Database, lease: Lease, writer: str) -> None:
    """Once this returns, whatever the writer has not committed never will be."""
    await _fenced(
        db,
        lease,
        f"UPDATE runs SET writers = writers - CAST(:writer AS text) WHERE {_HELD} RETURNING 1",
        writer=writer,
    )


async def note_progress(db: Database, lease: Lease, data: dict[str, Any]) -> None:
    await _fenced(
        db,
        lease,
        f"""
        WITH run AS (
            UPDATE runs SET last_seq = last_seq + :event_count WHERE {_HELD}
            RETURNING id, last_seq, month
        ) {events.INSERT_EVENTS} RETURNING 1
        """,
        events=to_json([NewEvent("job_progress", lease.run_id, lease.attempt, data)]),
        event_count=1,
    )


async def release(
    db: Database,
    lease: Lease,
    status: Status,
    error: dict[str, Any] | None = None,
    setback: Setback | None = None,
) -> Stop | None:
    """End the run, pause it, or hand it back as pending. Nothing happens if the lease is lost."""
    async with db.transaction() as transaction:
        held = await transaction.query(
            f"SELECT cancel_requested FROM runs WHERE {_HELD} FOR UPDATE",
            run_id=lease.run_id,
            attempt=lease.attempt,
        )
        if not held:
            return None
        if held[0].cancel_requested and status in (Status.PAUSED, Status.PENDING):
            status, error = Status.CANCELLED, None
        elif setback:
            await transaction.query(
                """
                UPDATE runs SET failures = failures + :failures, losses = losses + :losses,
                    ready_at = CASE WHEN :failures = 0 THEN ready_at
                               ELSE now() + make_interval(secs => :delay_seconds) END
                WHERE id = :run_id
                """,
                run_id=lease.run_id,
                **setback._asdict(),
            )
        return await stop_run(transaction, lease.run_id, status, error)


async def _fenced(db: Database, lease: Lease, sql: str, **parameters: Any) -> Rows:
    rows = await db.query(sql, run_id=lease.run_id, attempt=lease.attempt, **parameters)
    if not rows:
        raise FencedError(lease.run_id)
    return rows
