"""The planner's side of the queue: claiming a run, and keeping or ending its lease.

A run's `attempt` goes up with each claim, and every statement here checks it. That turns away a
planner that was frozen past its lease and has woken up. Executors are fenced by name instead,
through `writers`, so that one of them can be shut out without disturbing the others.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from fanfold.jobs import Status
from fanfold.runs import RunSpec
from fanfold.store import events
from fanfold.store.commits import FencedError
from fanfold.store.database import Database, Rows
from fanfold.store.events import NewEvent
from fanfold.store.transitions import ABANDONED, stop_run


@dataclass(frozen=True)
class Lease:
    run_id: str
    attempt: int
    project_id: str
    spec: RunSpec


_HELD = "id = :run_id AND attempt = :attempt AND lease_expires_at IS NOT NULL"
_RENEW = (
    "lease_expires_at = now() + make_interval(secs => :seconds), lease_backend = pg_backend_pid()"
)


async def claim(
    db: Database, seconds: float, *, only: str | None = None, besides: Collection[str] = ()
) -> Lease | None:
    """Take the oldest run that waits for a planner, or whose planner is gone."""
    async with db.transaction() as transaction:
        rows = await transaction.query(
            f"""
            WITH next AS MATERIALIZED (
                SELECT id FROM runs
                WHERE finished_at IS NULL AND status <> 'paused' AND {ABANDONED}
                  AND id = coalesce(:only, id) AND id <> ALL(CAST(:besides AS text[]))
                ORDER BY created_at LIMIT 1 FOR UPDATE SKIP LOCKED
            )
            UPDATE runs SET status = 'executing', attempt = attempt + 1, writers = '{{}}', {_RENEW}
            FROM next WHERE runs.id = next.id
            RETURNING runs.id, attempt, project_id, spec
            """,
            seconds=seconds,
            only=only,
            besides=list(besides),
        )
        if not rows:
            return None
        [(run_id, attempt, project_id, spec)] = rows
        await events.append(transaction, run_id, [NewEvent("job_started", run_id, attempt)])
    return Lease(run_id, attempt, project_id, RunSpec.model_validate(spec))


async def renew(db: Database, lease: Lease, seconds: float) -> None:
    await _fenced(db, lease, f"UPDATE runs SET {_RENEW} WHERE {_HELD} RETURNING 1", seconds=seconds)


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


async def release(
    db: Database, lease: Lease, status: Status, error: dict[str, Any] | None = None
) -> None:
    """End the run, pause it, or hand it back as pending. Nothing happens if the lease is lost."""
    async with db.transaction() as transaction:
        held = await transaction.query(
            f"SELECT cancel_requested FROM runs WHERE {_HELD} FOR UPDATE",
            run_id=lease.run_id,
            attempt=lease.attempt,
        )
        if not held:
            return
        if held[0].cancel_requested and status in (Status.PAUSED, Status.PENDING):
            status = Status.CANCELLED
        await stop_run(transaction, lease.run_id, status, error)


async def _fenced(db: Database, lease: Lease, sql: str, **parameters: Any) -> Rows:
    rows = await db.query(sql, run_id=lease.run_id, attempt=lease.attempt, **parameters)
    if not rows:
        raise FencedError(lease.run_id)
    return rows
