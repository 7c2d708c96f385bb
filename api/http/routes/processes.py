"""Processes. The operator's are for every project, unless they name one; a key's are its own."""

from datetime import UTC, datetime

from fastapi import APIRouter
from starlette.concurrency import run_in_threadpool

from api.http.auth import CallerDep, not_found, visible_project
from api.http.backend import BackendDep
from api.http.bodies import JsonRoute
from api.http.errors import ApiError, answers
from api.http.paging import AGE, Page, PagingDep, age
from api.http.run_requests import require_usable_models
from fanfold.errors import ConflictError
from fanfold.job_types.registry import load_job_types
from fanfold.sessions.processes import DIALECTIC, ProcessDraft, check_process, dialectic
from fanfold.store.sessions import processes
from fanfold.store.sessions.processes import StoredProcess
from fanfold.text import storable_text

router = APIRouter(prefix="/api/processes", tags=["sessions"], route_class=JsonRoute)

_BEFORE_ALL_OTHERS = datetime.fromtimestamp(0, UTC)


class NewProcess(ProcessDraft):
    project_id: str | None = None


@router.post("", status_code=201, responses=answers(409, 413, 415))
async def create_process(body: NewProcess, backend: BackendDep, caller: CallerDep) -> StoredProcess:
    if body.project_id is not None:
        await visible_project(body.project_id, backend, caller)
    if body.name == DIALECTIC:
        raise ConflictError(f'"{DIALECTIC}" comes with Fanfold. Choose another name.')
    load_job_types(backend.config.job_modules)
    process = await run_in_threadpool(check_process, body)
    require_usable_models(process.model_names, backend, needs_keys=False)
    return await processes.add(backend.db, process, body.project_id or caller.project_id)


@router.get("")
async def list_processes(
    backend: BackendDep, caller: CallerDep, paging: PagingDep
) -> Page[StoredProcess]:
    """The newest first, and so `dialectic` last."""
    found = await processes.page(backend.db, caller.project_id, paging.after(AGE), paging.rows)
    built_in = StoredProcess(
        **dict(dialectic()), id=DIALECTIC, project_id=None, created_at=_BEFORE_ALL_OTHERS
    )
    return paging.page([*found, built_in], age)


@router.delete("/{process_id}", status_code=204, responses=answers(403, 409))
async def delete_process(process_id: str, backend: BackendDep, caller: CallerDep) -> None:
    """By its id or its name. Its sessions keep their own copies."""
    if process_id == DIALECTIC:
        raise ConflictError(f'"{DIALECTIC}" comes with Fanfold, and cannot be deleted.')
    process = await processes.find(backend.db, storable_text(process_id), caller.project_id)
    if process is None:
        raise not_found("process", process_id)
    if process.project_id is None and not caller.is_operator:
        raise ApiError(403, "forbidden", "Only the operator can delete a shared process.")
    await processes.delete(backend.db, process.id)
