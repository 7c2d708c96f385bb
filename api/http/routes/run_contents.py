"""What a run holds: its results, its jobs and its log."""

from typing import Annotated, Any

from fastapi import APIRouter, Query
from pydantic import BaseModel, TypeAdapter

from api.http.auth import VisibleRunId, is_id
from api.http.backend import BackendDep
from api.http.errors import ApiError, answers
from api.http.paging import Id, Index, Page, PagingDep, Seq
from api.http.routes.runs import Statuses
from fanfold.jobs import Status
from fanfold.store import events, job_reports, reports, results
from fanfold.store.events import Event
from fanfold.store.job_reports import JobSummary, Usage

router = APIRouter(prefix="/api/runs/{run_id}", tags=["runs"])

_PLACE = TypeAdapter(tuple[Index, list[Index], Id])
_ID: TypeAdapter[str] = TypeAdapter(Id)
_SEQ: TypeAdapter[int] = TypeAdapter(Seq)


class ResultContext(BaseModel):
    tier: int | None
    coverage: float


class Result(BaseModel):
    id: str
    key: str | None
    type: str
    model: str | None
    status: Status
    text: str | None
    data: Any
    group: Any
    source_ids: list[str] | None
    fields: dict[str, Any] | None
    cached: bool
    context: ResultContext
    usage: Usage
    error: dict[str, Any] | None


@router.get("/results")
async def list_results(
    run_id: VisibleRunId,
    backend: BackendDep,
    paging: PagingDep,
    all_steps: bool = False,
) -> Page[Result]:
    """In input order. Before the run has ended, these are its results so far."""
    after, spec = paging.after(_PLACE), await reports.run_spec(backend.db, run_id)
    found = await results.results_after(backend.db, run_id, spec, after, paging.rows, all_steps)
    page = paging.page(found, lambda placed: placed[0])
    items = [Result(**row) for _, row in page.items]
    return Page(items=items, next_cursor=page.next_cursor)


@router.get("/jobs")
async def list_run_jobs(
    run_id: VisibleRunId,
    backend: BackendDep,
    paging: PagingDep,
    status: Statuses = (),
    parent_id: Annotated[str | None, Query(description="A job's id, or the run's.")] = None,
) -> Page[JobSummary]:
    """The jobs beneath the root that have ended, or wait for children."""
    if parent_id is not None and not is_id(parent_id):
        raise ApiError(422, "invalid_request", "query.parent_id: This is not a job's id.")
    jobs = await job_reports.jobs_beneath(
        backend.db, run_id, parent_id, status, paging.after(_ID), paging.rows
    )
    return paging.page(jobs, lambda job: job.id)


@router.get("/events", responses=answers(410))
async def list_events(
    run_id: VisibleRunId,
    backend: BackendDep,
    paging: PagingDep,
    after: Annotated[Seq, Query(description="The last seq that the caller has.")] = 0,
) -> Page[Event]:
    after = paging.after(_SEQ) or after
    log = await events.read_events(backend.db, run_id, after, paging.rows)
    # Asked second, so that a log which expires meanwhile is not passed off as a short one.
    if after < (expired_seq := await job_reports.expired_seq(backend.db, run_id)):
        message = f"The run's events up to {expired_seq} are past retention. Its results stay."
        raise ApiError(410, "events_expired", message, {"expired_seq": expired_seq})
    return paging.page(log, lambda event: event.seq)
