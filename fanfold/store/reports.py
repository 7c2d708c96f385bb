"""What people ask about runs: their status and progress."""

from collections.abc import Collection
from datetime import datetime
from typing import Any

from pydantic import BaseModel

from fanfold.errors import NotFoundError, UsageError
from fanfold.jobs import ENDED, Priority, Status
from fanfold.runs import RunSpec
from fanfold.store.budgets import in_dollars
from fanfold.store.database import Database
from fanfold.store.paging import NEWEST_FIRST, Age, older_than
from fanfold.store.transitions import ABANDONED
from fanfold.text import storable_text


class StepProgress(BaseModel):
    step_name: str
    planned: int
    completed: int
    failed: int
    skipped: int
    cancelled: int
    cached: int
    """Of the completed jobs, those that reused an answer."""
    partial: int
    """Of the completed jobs, those that saw only part of their sources."""
    reduced: int
    """Of the completed jobs, those whose sources were merged, folded or retrieved to fit."""
    calls: int
    input_tokens: int
    output_tokens: int
    cost: float | None
    """None where no model has a known price."""

    @property
    def ended(self) -> int:
        return self.completed + self.failed + self.skipped + self.cancelled


class PendingBatch(BaseModel):
    id: str | None
    """The provider's. None while it is being sent."""
    model: str
    calls: int
    created_at: datetime


class RunReport(BaseModel):
    id: str
    project_id: str
    session_id: str | None
    trace_id: str
    type: str
    """`plan` for a recipe; otherwise the registered type of its one job."""
    name: str
    priority: Priority
    status: Status
    attended: bool
    """A planner has it. An unfinished run without one waits for `resume`, or for a worker."""
    error: dict[str, Any] | None
    models: list[str]
    attempt: int
    last_seq: int
    """The report reflects the log up to this event: stream from here to stay current."""
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    calls: int
    cost: float | None
    max_cost: float | None
    charged: float
    """Against a cap: `cost`, and the worst case of calls that are in flight or were lost."""
    pending_batches: list[PendingBatch]
    steps: list[StepProgress]

    @property
    def is_flawless(self) -> bool:
        """It has completed, and there is no job to retry."""
        return self.status is Status.COMPLETED and not any(s.failed + s.skipped for s in self.steps)


class FailureGroup(BaseModel):
    step: int
    """Counted from 1."""
    type: str
    jobs: int
    job_id: str
    """One of them, which `key` and `message` are from."""
    key: str | None
    message: str


# Without the payload and the parameters, which may be megabytes for each run of a list.
_BARE_SPEC = """(
    SELECT json_object_agg(key, value) FROM json_each(spec)
    WHERE key NOT IN ('job', 'params', 'preamble')
)"""

_REPORTS = f"""
    SELECT id, project_id, session_id, trace_id, type, name, priority, status, error,
           {_BARE_SPEC} AS spec,
           NOT {ABANDONED} AS attended, attempt, last_seq, created_at, started_at, finished_at,
           {in_dollars("max_cost")} AS max_cost, {in_dollars("charged")} AS charged,
           (
               SELECT coalesce(json_agg(b ORDER BY created_at), '[]') FROM (
                   SELECT remote_id AS id, model, size AS calls, created_at FROM batches
                   WHERE run_id = runs.id AND NOT is_ended
               ) AS b
           ) AS pending_batches,
           (SELECT json_agg(s ORDER BY step) FROM run_steps AS s WHERE run_id = runs.id) AS steps
    FROM runs
"""


async def find_run(db: Database, start_of_id: str) -> str:
    """The id of the one run whose id starts like this."""
    start = storable_text(start_of_id).lower()
    rows = await db.query("SELECT id FROM runs WHERE starts_with(id, :start) LIMIT 2", start=start)
    if not rows or not start:
        raise NotFoundError(f'There is no run "{start_of_id}". `fanfold runs` lists them.')
    if len(rows) > 1:
        raise UsageError(f'Several runs start with "{start_of_id}". Give more of the id.')
    return str(rows[0].id)


async def run_spec(db: Database, run_id: str) -> RunSpec:
    rows = await db.query("SELECT spec FROM runs WHERE id = :id", id=run_id)
    if not rows:
        raise NotFoundError(f"There is no run {run_id}.")
    return RunSpec.model_validate(rows[0].spec)


async def report(db: Database, run_id: str) -> RunReport:
    rows = await db.query(f"{_REPORTS} WHERE id = :id", id=run_id)
    if not rows:
        raise NotFoundError(f"There is no run {run_id}.")
    return _report(rows[0]._asdict())


async def recent_reports(
    db: Database,
    limit: int,
    after: Age | None = None,
    project_id: str | None = None,
    statuses: Collection[Status] = (),
    type: str | None = None,
) -> list[RunReport]:
    conditions = ["project_id = :project_id"] if project_id else []
    if type is not None:
        conditions.append("type = :type")
    if statuses:
        conditions.append("status = ANY(:statuses)")
    if statuses and ENDED.isdisjoint(statuses):
        conditions.append("finished_at IS NULL")  # which has an index
    rows = await db.query(
        f"{_REPORTS} WHERE {' AND '.join([*conditions, NEWEST_FIRST])}",
        project_id=project_id,
        type=type and storable_text(type),
        statuses=[status.value for status in statuses],
        **older_than(after, limit),
    )
    return [_report(row._asdict()) for row in rows]


async def failures(db: Database, run_id: str) -> list[FailureGroup]:
    """The jobs that failed or were skipped, grouped by step and cause."""
    rows = await db.query(
        """
        SELECT DISTINCT ON (jobs.step, error ->> 'type') step + 1 AS step, error ->> 'type' AS type,
               count(*) OVER (PARTITION BY step, error ->> 'type') AS jobs,
               id AS job_id, key, error ->> 'message' AS message
        FROM jobs WHERE run_id = :id AND status IN ('failed', 'skipped') AND position IS NOT NULL
        ORDER BY jobs.step, error ->> 'type', position
        """,
        id=run_id,
    )
    return [FailureGroup(**row._asdict()) for row in rows]


def _report(row: dict[str, Any]) -> RunReport:
    spec = RunSpec.model_validate(row.pop("spec"))
    priced = any(model.cost(0, 0) is not None for model in spec.models.values())
    priced |= any(provider.price_per_image is not None for provider in spec.media.values())
    steps = [
        StepProgress(
            **counts | {"cost": counts["cost"] if priced else None}, step_name=step.step_name
        )
        for step, counts in zip(spec.recipe.steps, row.pop("steps"), strict=True)
    ]
    return RunReport(
        **row,
        models=spec.selected_models,
        steps=steps,
        calls=sum(step.calls for step in steps),
        cost=sum(step.cost or 0 for step in steps) if priced else None,
    )
