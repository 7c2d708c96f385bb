"""Starting, listing and steering runs."""

from typing import Annotated

from fastapi import APIRouter, Query

from api.http.auth import CallerDep, VisibleRunId, visible_project
from api.http.backend import Backend, BackendDep
from api.http.bodies import JsonRoute
from api.http.errors import answers
from api.http.paging import AGE, Page, PagingDep, age
from api.http.run_requests import NewRun, specified
from api.http.submitting import Accepted, Capped, SubmitterDep
from api.http.waiting import report_when_stopped
from fanfold.errors import ConflictError
from fanfold.jobs import Status
from fanfold.store import reports
from fanfold.store.reports import RunReport

router = APIRouter(prefix="/api/runs", tags=["runs"], route_class=JsonRoute)

Statuses = Annotated[tuple[Status, ...], Query(description="Repeat it for several.")]
Wait = Annotated[
    float, Query(ge=0, le=10, description="Seconds to wait for the run to end or pause.")
]


class RunAccepted(Accepted):
    warnings: list[str]


@router.post("", status_code=202, responses=answers(409, 413, 415, 429))
async def create_run(body: NewRun, backend: BackendDep, submitter: SubmitterDep) -> RunAccepted:
    placement = await submitter.place(body)
    async with specified(body, placement.project_id, backend) as run:
        name = run.spec.recipe.name or "recipe"
        receipt = await backend.intake.submit_run(name, run.spec, run.inputs, placement)
    return RunAccepted(id=receipt.id, status=receipt.status, warnings=run.warnings)


@router.get("")
async def list_runs(
    backend: BackendDep,
    caller: CallerDep,
    paging: PagingDep,
    project_id: str | None = None,
    status: Statuses = (),
    type: Annotated[str | None, Query(description="`plan`, or a job type.")] = None,
) -> Page[RunReport]:
    """The newest first. A job that was submitted by itself is a run too."""
    if project_id is not None:
        await visible_project(project_id, backend, caller)
    found = await reports.recent_reports(
        backend.db, paging.rows, paging.after(AGE), project_id or caller.project_id, status, type
    )
    return paging.page(found, age)


@router.get("/{run_id}")
async def get_run(run_id: VisibleRunId, backend: BackendDep, wait: Wait = 0) -> RunReport:
    return await report_when_stopped(backend, run_id, wait)


@router.post("/{run_id}/cancel", status_code=202, responses=answers(409))
async def cancel_run(run_id: VisibleRunId, backend: BackendDep) -> Accepted:
    """A run that is under way stops a moment after the answer. Its finished results stay."""
    await backend.intake.cancel(run_id)
    return await _standing(backend, run_id)


@router.post("/{run_id}/resume", status_code=202, responses=answers(409, 413, 415, 429))
async def resume_run(
    run_id: VisibleRunId, backend: BackendDep, body: Capped | None = None
) -> Accepted:
    """Go on with a paused run, or retry what did not complete in one that has ended."""
    if (await reports.report(backend.db, run_id)).is_flawless:
        raise ConflictError(f"Run {run_id} has completed: there is nothing to resume.")
    await backend.intake.resume(run_id, max_cost=body.max_cost if body else None)
    return await _standing(backend, run_id)


@router.delete("/{run_id}", status_code=204, responses=answers(409))
async def delete_run(run_id: VisibleRunId, backend: BackendDep) -> None:
    """Remove it, with its inputs, results, events and vectors."""
    await backend.intake.delete(run_id)


async def _standing(backend: Backend, run_id: str) -> Accepted:
    return Accepted(id=run_id, status=(await reports.report(backend.db, run_id)).status)
