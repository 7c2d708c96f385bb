"""What people do to runs: submit, cancel, resume and delete them."""

from datetime import UTC, datetime
from typing import Any

from sqlalchemy import Row

from fanfold.errors import ConflictError, NotFoundError
from fanfold.jobs import ENDED, Status
from fanfold.runs import RunSpec
from fanfold.store import events
from fanfold.store.database import Database, Transaction
from fanfold.store.events import NewEvent
from fanfold.store.spool import Spool
from fanfold.store.transitions import ABANDONED, reopen_run, stop_run


async def submit(
    db: Database, project_id: str, name: str, spec: RunSpec, fingerprint: str, inputs: Spool
) -> str:
    """Queue a run with its inputs, or take up the unfinished run that has this fingerprint."""
    month = await events.ensure_partition(db, datetime.now(UTC).date())
    async with db.transaction() as transaction:
        await transaction.lock(f"fanfold run {fingerprint}")
        # The new spec differs at most in settings that change no answer, such as a limit.
        unfinished = await transaction.query(
            """
            UPDATE runs SET spec = CAST(:spec AS json)
            WHERE finished_at IS NULL AND NOT cancel_requested
              AND project_id = :project_id AND fingerprint = :fingerprint
            RETURNING id, status
            """,
            project_id=project_id,
            fingerprint=fingerprint,
            spec=spec.model_dump_json(),
        )
        if unfinished:
            run_id, status = max(unfinished)
            if status == Status.PAUSED:
                await reopen_run(transaction, run_id, retry=False)
            return str(run_id)
        await transaction.query(
            """
            WITH run AS (
                INSERT INTO runs (id, project_id, name, fingerprint, spec, month)
                VALUES (:id, :project_id, :name, :fingerprint, CAST(:spec AS json), :month)
                RETURNING id
            )
            INSERT INTO run_steps (run_id, step) SELECT id, generate_series(0, :steps - 1) FROM run
            """,
            id=inputs.run_id,
            project_id=project_id,
            name=name,
            fingerprint=fingerprint,
            spec=spec.model_dump_json(),
            month=month,
            steps=len(spec.recipe.steps),
        )
        await inputs.copy_into(transaction)
        await events.append(transaction, inputs.run_id, [NewEvent("job_queued", inputs.run_id, 0)])
    return inputs.run_id


async def cancel(db: Database, run_id: str) -> None:
    """Ask the run's planner to stop it. A run that has no planner ends here and now."""
    async with db.transaction() as transaction:
        run = await _lock(transaction, run_id)
        if run.status == Status.CANCELLED:
            return
        if run.status in ENDED:
            raise ConflictError(
                f"Run {run_id} has already {run.status}: there is nothing to cancel."
            )
        await transaction.query("UPDATE runs SET cancel_requested = true WHERE id = :id", id=run_id)
        if run.abandoned:
            await stop_run(transaction, run_id, Status.CANCELLED)


async def pause_unattended(db: Database, run_id: str) -> None:
    """Pause a run that no planner has, so that none takes it up unasked."""
    async with db.transaction() as transaction:
        run = await _lock(transaction, run_id)
        if run.abandoned and run.status not in (*ENDED, Status.PAUSED):
            await stop_run(transaction, run_id, Status.PAUSED)


async def resume(db: Database, run_id: str) -> None:
    """Go on with a paused run, or retry what did not complete in a failed or cancelled one."""
    async with db.transaction() as transaction:
        run = await _lock(transaction, run_id)
        if run.status in (Status.PAUSED, Status.FAILED, Status.CANCELLED):
            await reopen_run(transaction, run_id, retry=run.status != Status.PAUSED)


async def delete(db: Database, run_id: str) -> None:
    async with db.transaction() as transaction:
        run = await _lock(transaction, run_id)
        if not run.abandoned:
            raise ConflictError(f"Run {run_id} is under way. Cancel it first.")
        await transaction.query(
            """
            WITH a AS (DELETE FROM artifacts WHERE id > :id AND id < :id || 'g'),
                 j AS (DELETE FROM jobs WHERE id > :id AND id < :id || 'g'),
                 r AS (DELETE FROM reused_answers WHERE run_id = :id),
                 c AS (DELETE FROM chunks WHERE run_id = :id),
                 e AS (DELETE FROM events WHERE run_id = :id)
            DELETE FROM runs WHERE id = :id
            """,
            id=run_id,
        )


async def _lock(transaction: Transaction, run_id: str) -> Row[*tuple[Any, ...]]:
    rows = await transaction.query(
        f"SELECT status, {ABANDONED} AS abandoned FROM runs WHERE id = :id FOR UPDATE", id=run_id
    )
    if not rows:
        raise NotFoundError(f"There is no run {run_id}.")
    return rows[0]
