"""What people do to runs that are stored: cancel, pause, resume and delete them."""

from typing import Any

from sqlalchemy import Row

from fanfold.errors import ConflictError, NotFoundError
from fanfold.jobs import AGENT, ENDED, Status
from fanfold.runs import RunSpec
from fanfold.settings import Settings
from fanfold.store.budgets import cap_run
from fanfold.store.database import Database, Transaction
from fanfold.store.events import hold_partition
from fanfold.store.queue import check_room
from fanfold.store.sessions import transcript
from fanfold.store.transitions import ABANDONED, Stop, reopen_run, stop_run


async def cancel(db: Database, run_id: str) -> Stop | None:
    """Ask the run's planner to stop it. A run that has no planner ends here and now."""
    async with db.transaction() as transaction:
        run = await _lock(transaction, run_id)
        if run.status == Status.CANCELLED:
            return None
        if run.status in ENDED:
            raise ConflictError(
                f"Run {run_id} has already {run.status}: there is nothing to cancel."
            )
        await transaction.query("UPDATE runs SET cancel_requested = true WHERE id = :id", id=run_id)
        return await stop_run(transaction, run_id, Status.CANCELLED) if run.abandoned else None


async def pause_unattended(db: Database, run_id: str) -> None:
    """Pause a run that no planner has, so that none takes it up unasked."""
    async with db.transaction() as transaction:
        run = await _lock(transaction, run_id)
        if run.abandoned and run.status not in (*ENDED, Status.PAUSED):
            await stop_run(transaction, run_id, Status.PAUSED)


async def resume(
    db: Database, run_id: str, settings: Settings, *, reserved: bool, max_cost: float | None
) -> str | None:
    """Go on with a paused run, or retry what did not complete in one that has ended.

    Returns its trace id if it was reopened.
    """
    async with db.transaction() as transaction:
        sql = "SELECT month, dedupe_key FROM runs WHERE id = :id"
        for month, dedupe_key in await transaction.query(sql, id=run_id):
            await hold_partition(transaction, month)  # retention may have dropped it
            if dedupe_key:
                await _refuse_duplicate(transaction, run_id, dedupe_key)
        run = await _lock(transaction, run_id)
        if run.type == AGENT:
            last = await transcript.last_exchange(transaction, run.session_id)
            if last is None or last.id != run_id:
                raise ConflictError("Its message has been rolled back, or followed by another.")
        if max_cost is not None:
            await cap_run(transaction, run_id, max_cost)
        if run.status == Status.COMPLETED and not await _has_failures(transaction, run_id):
            return None
        if run.status in (*ENDED, Status.PAUSED):
            retry = run.status != Status.PAUSED
            await reopen_run(transaction, run_id, retry=retry, reserved=reserved)
            if not reserved:
                await check_room(transaction, run.project_id, settings)
            return str(run.trace_id)
        if run.abandoned and not reserved:  # its command was killed: let a worker have it
            await transaction.query("UPDATE runs SET reserved = false WHERE id = :id", id=run_id)
    return None


async def revise(db: Database, run_id: str, spec: RunSpec) -> None:
    """Replace the spec of a run that no planner has, by one that changes no answer."""
    sql = f"UPDATE runs SET spec = CAST(:spec AS json) WHERE id = :id AND {ABANDONED}"
    await db.query(sql, id=run_id, spec=spec.model_dump_json())


async def _has_failures(transaction: Transaction, run_id: str) -> bool:
    sql = "SELECT 1 FROM run_steps WHERE run_id = :id AND failed + skipped > 0"
    return bool(await transaction.query(sql, id=run_id))


async def _refuse_duplicate(transaction: Transaction, run_id: str, dedupe_key: str) -> None:
    await transaction.lock(f"fanfold duplicate {dedupe_key}")
    others = await transaction.query(
        "SELECT id FROM runs WHERE dedupe_key = :key AND finished_at IS NULL", key=dedupe_key
    )
    if others and (run_id,) not in others:
        raise ConflictError(f"Job {others[0].id}, a duplicate of this one, has taken its place.")


async def delete(db: Database, run_id: str) -> None:
    async with db.transaction() as transaction:
        run = await _lock(transaction, run_id)
        if not run.abandoned:
            raise ConflictError(f"Run {run_id} is under way. Cancel it first.")
        sql = "SELECT session_id FROM session_stages WHERE run_id = :id AND feedback IS NOT NULL"
        for (session_id,) in await transaction.query(sql, id=run_id):
            raise ConflictError(f"Session {session_id} builds on run {run_id}. Delete the session.")
        await transaction.query(
            """
            WITH a AS (DELETE FROM artifacts WHERE id >= :id AND id < :id || 'g'),
                 j AS (DELETE FROM jobs WHERE id >= :id AND id < :id || 'g'),
                 r AS (DELETE FROM reused_answers WHERE run_id = :id),
                 c AS (DELETE FROM chunks WHERE run_id = :id),
                 e AS (DELETE FROM events WHERE run_id = :id)
            DELETE FROM runs WHERE id = :id
            """,
            id=run_id,
        )


async def _lock(transaction: Transaction, run_id: str) -> Row[*tuple[Any, ...]]:
    rows = await transaction.query(
        f"SELECT status, type, project_id, session_id, trace_id, {ABANDONED} AS abandoned "
        "FROM runs WHERE id = :id FOR UPDATE",
        id=run_id,
    )
    if not rows:
        raise NotFoundError(f"There is no run {run_id}.")
    return rows[0]
