"""What people ask about single jobs, whether roots or beneath one."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

from pydantic import BaseModel

from fanfold.ids import RUN_ID_LENGTH
from fanfold.jobs import Priority, Status
from fanfold.store.database import Database
from fanfold.store.handler_state import read_outputs

SHOWN_RETRIES = 100


class Usage(BaseModel):
    input_tokens: int
    output_tokens: int
    cost: float | None


class JobSummary(BaseModel):
    id: str
    run_id: str
    parent_id: str | None
    """The run's id for a job directly beneath the root; None for the root."""
    type: str
    step: int | None
    status: Status
    key: str | None
    model: str | None
    group: Any
    cached: bool
    tier: int | None
    calls: int
    usage: Usage
    error: dict[str, Any] | None


class Retry(BaseModel):
    attempt: int
    at: datetime
    error: dict[str, Any] | None
    delay_seconds: float | None


class JobDetail(JobSummary):
    project_id: str
    session_id: str | None
    trace_id: str
    priority: Priority
    attempts: int
    retries: list[Retry]
    prompt: list[dict[str, Any]] | None
    """The messages exactly as the model was sent them."""
    payload: Any
    progress: dict[str, Any] | None
    text: str | None
    result: Any
    outputs: dict[str, Any]
    stack_trace: str | None
    created_at: datetime | None
    started_at: datetime | None
    finished_at: datetime | None


_SUMMARY = """
    j.id, run_id, coalesce(parent_id, run_id) AS parent_id, j.type, step + 1 AS step, j.status,
    coalesce(j.key, (SELECT key FROM artifacts WHERE id = j.id)) AS key,
    nullif(model, '') AS model, "group", cached, tier, calls, j.error,
    json_build_object('input_tokens', input_tokens, 'output_tokens', output_tokens, 'cost', cost)
        AS usage
"""

_BENEATH_ROOT = f"""
    SELECT {_SUMMARY}, project_id, session_id, trace_id, priority, prompt, stack_trace,
           coalesce(
               (SELECT max(e.attempt) FROM events AS e WHERE job_id = :id AND e.attempt > 1), 1
           ) AS attempts,
           NULL AS payload, NULL AS progress, NULL AS created_at, NULL AS started_at,
           CASE WHEN j.status IN ('completed', 'failed', 'skipped', 'cancelled')
                THEN updated_at END AS finished_at
    FROM jobs AS j JOIN runs ON runs.id = run_id WHERE j.id = :id
"""

# A root of a registered type has a row in `jobs` too, once its handler has ended.
_ROOT = """
    SELECT r.id, r.id AS run_id, NULL AS parent_id, r.type, NULL AS step, r.status, NULL AS key,
           NULL AS model, NULL AS "group", coalesce(j.cached, false) AS cached, NULL AS tier,
           spent.calls, spent.usage, r.error, project_id, session_id, trace_id, priority, j.prompt,
           coalesce(j.stack_trace, r.error #>> '{details,stack_trace}') AS stack_trace,
           attempt AS attempts, spec #> '{job,payload}' AS payload,
           (
               -- With "=" for BETWEEN, Postgres would not see that events_of_roots serves it.
               SELECT data FROM events
               WHERE run_id BETWEEN :id AND :id AND job_id = run_id
                 AND month = r.month AND type = 'job_progress'
               ORDER BY run_id DESC, seq DESC LIMIT 1
           ) AS progress,
           created_at, started_at, finished_at
    FROM runs AS r LEFT JOIN jobs AS j ON j.id = r.id, LATERAL (
        SELECT sum(calls) AS calls, json_build_object(
            'input_tokens', sum(input_tokens), 'output_tokens', sum(output_tokens),
            'cost', CASE WHEN sum(cost) > 0 OR sum(calls) = 0 THEN sum(cost) END
        ) AS usage
        FROM run_steps WHERE run_id = r.id
    ) AS spent
    WHERE r.id = :id
"""


async def jobs_beneath(
    db: Database,
    run_id: str,
    parent_id: str | None,
    statuses: Collection[Status],
    after: str | None,
    limit: int,
) -> list[JobSummary]:
    """In the order of their ids. Each status is a query of its own, read in an index's order."""
    conditions = ["id > :after AND id < :run_id || 'g'"]
    if parent_id is not None:
        conditions.append("parent_id IS NULL" if parent_id == run_id else "parent_id = :parent_id")
    if statuses:
        conditions.append("status = :status")
    sql = f"SELECT {_SUMMARY} FROM jobs AS j WHERE {' AND '.join(conditions)}"
    jobs = []
    async with db.transaction() as transaction:
        # Postgres takes a run that is new to it for a small one, and would sort it all for a page.
        await transaction.query("SET LOCAL enable_sort = off")
        for status in {status.value for status in statuses} or {""}:
            rows = await transaction.query(
                f"{sql} ORDER BY id LIMIT :limit",
                run_id=run_id,
                parent_id=parent_id,
                status=status,
                after=max(after or "", run_id),
                limit=limit,
            )
            jobs += [JobSummary(**row._asdict()) for row in rows]
    return sorted(jobs, key=lambda job: job.id)[:limit]


async def detail(db: Database, job_id: str) -> JobDetail | None:
    run_id = job_id[:RUN_ID_LENGTH]
    rows = await db.query(_ROOT if job_id == run_id else _BENEATH_ROOT, id=job_id)
    if not rows:
        return None
    sql = "SELECT text, data FROM artifacts WHERE id = :id"
    stored = await db.query(sql, id=job_id) if rows[0].status == Status.COMPLETED else []
    text, result = stored[0] if stored else (None, None)
    return JobDetail(
        **rows[0]._asdict(),
        text=text,
        result=result,
        retries=await _retries(db, job_id),
        outputs=await read_outputs(db, run_id, job_id),
    )


async def _retries(db: Database, job_id: str) -> list[Retry]:
    rows = await db.query(
        """
        SELECT attempt, at, data -> 'error' AS error, data -> 'delay_seconds' AS delay_seconds
        FROM events WHERE job_id = :id AND type = 'job_retrying' ORDER BY seq DESC LIMIT :limit
        """,
        id=job_id,
        limit=SHOWN_RETRIES,
    )
    return [Retry(**row._asdict()) for row in reversed(rows)]


async def expired_seq(db: Database, run_id: str) -> int:
    """The run's events up to this one are past retention."""
    rows = await db.query("SELECT expired_seq FROM runs WHERE id = :id", id=run_id)
    return int(rows[0].expired_seq) if rows else 0
