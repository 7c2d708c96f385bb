"""What changes when a run stops or goes on. The caller has locked the run's row."""

from typing import Any, NamedTuple

from fanfold.jobs import ENDED, NOT_NEEDED, Status
from fanfold.store import events
from fanfold.store.database import Transaction, to_json
from fanfold.store.events import NewEvent

# A killed planner's connection closes at once, so its run need not wait for the lease to expire.
# After Postgres restarts all connections are gone, and live planners get a moment to come back.
ABANDONED = """(
    lease_expires_at IS NULL
    OR now() > pg_postmaster_start_time() + interval '3 seconds' AND (
        lease_expires_at < now()
        OR NOT EXISTS (SELECT FROM pg_stat_activity WHERE pid = lease_backend)
    )
)"""

_UNENDED_JOBS = """
    run_id = :run_id AND status <> 'completed'
    AND status NOT IN ('failed', 'skipped', 'cancelled')
"""

CANCELLED_ERROR: dict[str, Any] = {
    "type": "cancelled",
    "message": "The run was cancelled.",
    "details": {},
}


class Stop(NamedTuple):
    run_id: str
    status: Status
    error: dict[str, Any] | None
    attempt: int
    type: str
    project_id: str
    trace_id: str
    age_seconds: float
    job: dict[str, Any] | None


async def stop_run(
    transaction: Transaction, run_id: str, status: Status, error: dict[str, Any] | None = None
) -> Stop:
    """Take the run from its planner and executors, and give it this status."""
    if status is Status.CANCELLED:
        error = error or CANCELLED_ERROR
    [(attempt, *about)] = await transaction.query(
        """
        UPDATE runs SET status = :status, error = CAST(:error AS json), writers = '{}',
            lease_expires_at = NULL, lease_backend = NULL,
            finished_at = CASE WHEN :ended THEN now() END
        WHERE id = :run_id
        RETURNING attempt, type, project_id, trace_id,
                  CAST(extract(epoch FROM now() - created_at) AS float8), spec -> 'job'
        """,
        run_id=run_id,
        status=status.value,
        error=error and to_json(error),
        ended=status in ENDED,
    )
    data = {"error": error} if error else {}
    if status in ENDED:
        await _clear_checkpoints(transaction, run_id)
        await _clear_batches(transaction, run_id)
        log = await _end_leftover_jobs(transaction, run_id, status)
        log += [NewEvent(f"{noun}_{status}", run_id, attempt, data) for noun in ("job", "run")]
    else:
        type = "run_paused" if status is Status.PAUSED else "job_queued"
        log = [NewEvent(type, run_id, attempt, data)]
    await events.append(transaction, run_id, log)
    return Stop(run_id, status, error, attempt, *about)


async def reopen_run(transaction: Transaction, run_id: str, *, retry: bool, reserved: bool) -> None:
    """Queue the run again. With `retry`, what did not complete is to be done again."""
    [(attempt,)] = await transaction.query(
        """
        UPDATE runs SET status = 'pending', error = NULL, finished_at = NULL,
            cancel_requested = false, reserved = :reserved, ready_at = now(),
            failures = 0, losses = 0
        WHERE id = :run_id RETURNING attempt
        """,
        run_id=run_id,
        reserved=reserved,
    )
    if retry:
        # A provisional job keeps its answer, which is found again if its prompt stays the same.
        await transaction.query(
            """
            UPDATE jobs SET status = 'pending', error = NULL, stack_trace = NULL
            WHERE id >= :run_id AND id < :run_id || 'g' AND CASE status
                WHEN 'completed' THEN provisional ELSE error ->> 'type' <> :not_needed END
            """,
            run_id=run_id,
            not_needed=NOT_NEEDED,
        )
        await _recount(transaction, run_id)
    await events.append(transaction, run_id, [NewEvent("run_resumed", run_id, attempt)])


async def _clear_checkpoints(transaction: Transaction, run_id: str) -> None:
    """Those of jobs that did not complete stay, for `resume`."""
    await transaction.query(
        """
        DELETE FROM checkpoints WHERE run_id = :run_id
          AND (SELECT status FROM jobs WHERE id = job_id) = 'completed'
        """,
        run_id=run_id,
    )


async def _clear_batches(transaction: Transaction, run_id: str) -> None:
    """`resume` takes up the calls of jobs that were interrupted, and repeats those that failed."""
    await transaction.query(
        """
        DELETE FROM batch_items WHERE run_id = :run_id
          AND (SELECT status FROM jobs WHERE id = job_id) IN ('completed', 'failed', 'skipped')
        """,
        run_id=run_id,
    )


async def _end_leftover_jobs(
    transaction: Transaction, run_id: str, status: Status
) -> list[NewEvent]:
    if status is not Status.CANCELLED:
        # `resume` reopened these, and the graph took another shape that has no place for them.
        await transaction.query(
            f"DELETE FROM jobs WHERE {_UNENDED_JOBS} AND request_hash IS NULL", run_id=run_id
        )
        return []
    rows = await transaction.query(
        f"""
        UPDATE jobs SET status = 'cancelled', error = CAST(:error AS json), updated_at = now()
        WHERE {_UNENDED_JOBS} RETURNING id, step
        """,
        run_id=run_id,
        error=to_json(CANCELLED_ERROR),
    )
    if rows:
        await _recount(transaction, run_id)
    return [
        NewEvent("job_cancelled", id, 1, {"step": step + 1, "error": CANCELLED_ERROR})
        for id, step in rows
        if id != run_id
    ]


async def _recount(transaction: Transaction, run_id: str) -> None:
    """Count each step's jobs afresh. What was spent stays spent."""
    await transaction.query(
        """
        UPDATE run_steps AS s
        SET (completed, failed, skipped, cancelled, cached, reduced, partial) = (
            SELECT count(*) FILTER (WHERE status = 'completed'),
                   count(*) FILTER (WHERE status = 'failed'),
                   count(*) FILTER (WHERE status = 'skipped'),
                   count(*) FILTER (WHERE status = 'cancelled'),
                   count(*) FILTER (WHERE status = 'completed' AND cached),
                   count(*) FILTER (WHERE status = 'completed' AND tier > 1),
                   count(*) FILTER (WHERE status = 'completed'
                       AND (SELECT coverage FROM artifacts WHERE id = jobs.id) < 1)
            FROM jobs WHERE run_id = s.run_id AND step = s.step AND position IS NOT NULL
        )
        WHERE run_id = :run_id
        """,
        run_id=run_id,
    )
