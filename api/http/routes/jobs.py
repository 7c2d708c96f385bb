"""Jobs of registered types, and the detail of any job."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends
from pydantic import BaseModel, Field, PydanticUserError, TypeAdapter
from pydantic.json_schema import JsonSchemaMode

from api.http.auth import CallerDep, VisibleProjectId, not_found, require_visible
from api.http.backend import BackendDep
from api.http.bodies import JsonRoute
from api.http.errors import answers
from api.http.paging import Page, PagingDep
from api.http.routes.runs import Statuses, cancel_run, list_runs
from api.http.submitting import Accepted, SubmitterDep, Work
from fanfold.errors import ConflictError
from fanfold.ids import RUN_ID_LENGTH
from fanfold.intake import Receipt
from fanfold.job_types.definition import Dedupe
from fanfold.job_types.registry import job_types
from fanfold.jobs import SESSION_JOBS, Priority
from fanfold.recipes.models import Name
from fanfold.store import job_reports
from fanfold.store.job_reports import JobDetail
from fanfold.store.reports import RunReport

router = APIRouter(prefix="/api", tags=["jobs"], route_class=JsonRoute)


class NewJob(Work):
    type: Name
    payload: Any = Field(default_factory=dict)


class JobAccepted(Accepted):
    dedupe: Literal["enqueued", "already_queued"]

    @staticmethod
    def of(receipt: Receipt) -> "JobAccepted":
        dedupe: Any = "enqueued" if receipt.is_new else "already_queued"
        return JobAccepted(id=receipt.id, status=receipt.status, dedupe=dedupe)


class JobTypeInfo(BaseModel):
    type: str
    version: int
    priority: Priority
    dedupe: Dedupe
    payload_schema: dict[str, Any]
    result_schema: dict[str, Any]


async def _visible_job(job_id: str, backend: BackendDep, caller: CallerDep) -> str:
    return await require_visible(backend, caller, "job", job_id)


VisibleJobId = Annotated[str, Depends(_visible_job)]


@router.post("/jobs", status_code=202, responses=answers(409, 413, 415, 429))
async def create_job(body: NewJob, backend: BackendDep, submitter: SubmitterDep) -> JobAccepted:
    receipt = await backend.intake.submit_job(body.type, body.payload, await submitter.place(body))
    return JobAccepted.of(receipt)


@router.get("/jobs/{job_id}")
async def get_job(job_id: VisibleJobId, backend: BackendDep, caller: CallerDep) -> JobDetail:
    job = await job_reports.detail(backend.db, job_id)
    if job is None:
        raise not_found("job", job_id)
    if not caller.is_operator:
        job.stack_trace = None
    return job


@router.post("/jobs/{job_id}/cancel", status_code=202, responses=answers(409))
async def cancel_job(job_id: VisibleJobId, backend: BackendDep) -> Accepted:
    if job_id != (run_id := job_id[:RUN_ID_LENGTH]):
        raise ConflictError(f"Only a root job can be cancelled. This one's root is {run_id}.")
    return await cancel_run(run_id, backend)


@router.get("/projects/{project_id}/jobs")
async def list_project_jobs(
    project_id: VisibleProjectId,
    backend: BackendDep,
    caller: CallerDep,
    paging: PagingDep,
    status: Statuses = (),
) -> Page[RunReport]:
    """Its root jobs, the newest first."""
    return await list_runs(backend, caller, paging, project_id, status)


@router.get("/job-types")
async def list_job_types() -> Page[JobTypeInfo]:
    items = [
        JobTypeInfo(
            type=type,
            version=definition.version,
            priority=Priority(definition.priority),
            dedupe=definition.dedupe,
            payload_schema=_json_schema(definition.payload_schema, "validation"),
            result_schema=_json_schema(definition.result_schema, "serialization"),
        )
        for type, definition in sorted(job_types().items())
        if type not in SESSION_JOBS
    ]
    return Page(items=items, next_cursor=None)


def _json_schema(adapter: TypeAdapter[Any], mode: JsonSchemaMode) -> dict[str, Any]:
    try:
        return adapter.json_schema(mode=mode)
    except PydanticUserError:  # one annotation that JSON Schema cannot express must not hide all
        return {}
