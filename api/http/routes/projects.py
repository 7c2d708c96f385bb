"""Projects and their keys. A key can see its own project; all else here is the operator's."""

from fastapi import APIRouter, Depends, Response

from api.http.auth import CallerDep, VisibleProjectId, is_id, not_found, require_operator
from api.http.backend import BackendDep
from api.http.bodies import Body, JsonRoute
from api.http.errors import answers
from api.http.paging import AGE, Page, PagingDep, age
from fanfold.errors import ConflictError
from fanfold.recipes.models import Name
from fanfold.runs import DEFAULT_PROJECT
from fanfold.store import keys, projects
from fanfold.store.budgets import MaxCost, cap_project
from fanfold.store.keys import IssuedKey, Key
from fanfold.store.projects import Project

router = APIRouter(prefix="/api/projects", tags=["projects"], route_class=JsonRoute)

_OPERATOR = [Depends(require_operator)]


class NewProject(Body):
    name: Name
    max_cost: MaxCost | None = None


class NewCap(Body):
    max_cost: MaxCost | None


class NewKey(Body):
    name: Name | None = None


@router.post("", status_code=201, dependencies=_OPERATOR, responses=answers(403, 413, 415))
async def create_project(body: NewProject, backend: BackendDep) -> Project:
    return await projects.create(backend.db, body.name, body.max_cost)


@router.get("")
async def list_projects(backend: BackendDep, caller: CallerDep, paging: PagingDep) -> Page[Project]:
    found = await projects.page(backend.db, caller.project_id, paging.after(AGE), paging.rows)
    return paging.page(found, age)


@router.get("/{project_id}")
async def get_project(project_id: VisibleProjectId, backend: BackendDep) -> Project:
    project = await projects.find(backend.db, project_id)
    if project is None:
        raise not_found("project", project_id)
    return project


@router.patch("/{project_id}", dependencies=_OPERATOR, responses=answers(403, 409, 413, 415))
async def change_project(
    project_id: VisibleProjectId, body: NewCap, backend: BackendDep
) -> Project:
    """Set, change or lift its cap. Runs that the old one paused go on when they are resumed."""
    await cap_project(backend.db, project_id, body.max_cost)
    return await get_project(project_id, backend)


@router.delete(
    "/{project_id}", status_code=204, dependencies=_OPERATOR, responses=answers(403, 409)
)
async def delete_project(project_id: VisibleProjectId, backend: BackendDep) -> None:
    """Remove it, with all that it owns. Work that waits or is under way prevents that."""
    if project_id == DEFAULT_PROJECT:
        raise ConflictError("The default project cannot be deleted. Its runs can.")
    run_ids = await projects.runs_to_delete(backend.db, project_id)
    await projects.delete_sessions(backend.db, project_id)
    for run_id in run_ids:
        await backend.intake.delete(run_id)
    await projects.delete(backend.db, project_id)


@router.post(
    "/{project_id}/keys", status_code=201, dependencies=_OPERATOR, responses=answers(403, 413, 415)
)
async def create_key(
    project_id: VisibleProjectId,
    backend: BackendDep,
    response: Response,
    body: NewKey | None = None,
) -> IssuedKey:
    """The answer is the only place where the key is ever shown."""
    key = await keys.issue(backend.db, project_id, body.name if body else None)
    if key is None:
        raise not_found("project", project_id)
    response.headers["Cache-Control"] = "no-store"
    return key


@router.get("/{project_id}/keys", dependencies=_OPERATOR, responses=answers(403))
async def list_keys(
    project_id: VisibleProjectId, backend: BackendDep, paging: PagingDep
) -> Page[Key]:
    return paging.page(await keys.page(backend.db, project_id, paging.after(AGE), paging.rows), age)


@router.delete(
    "/{project_id}/keys/{key_id}", status_code=204, dependencies=_OPERATOR, responses=answers(403)
)
async def delete_key(project_id: VisibleProjectId, key_id: str, backend: BackendDep) -> None:
    if not is_id(key_id) or not await keys.revoke(backend.db, project_id, key_id):
        raise not_found("key", key_id)
