"""Sessions, and their stages."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter
from pydantic import Field

from api.http.auth import CallerDep, VisibleProjectId
from api.http.backend import BackendDep
from api.http.bodies import Body, JsonRoute
from api.http.errors import answers
from api.http.paging import AGE, Page, PagingDep, age
from api.http.routes.jobs import JobAccepted
from api.http.run_requests import MAX_MODELS, require_usable_models
from api.http.session_access import SessionForWork, UsersSession, VisibleSession, visible_session
from api.http.submitting import Capped, SubmitterDep
from context_tiers.preambles import require_room
from fanfold.recipes.models import Name
from fanfold.sessions import conversation, stages
from fanfold.sessions.views import SessionSummary, SessionView, view
from fanfold.store.sessions import records

router = APIRouter(prefix="/api", tags=["sessions"], route_class=JsonRoute)

MAX_RESPONSES = 1000


class NewSession(Body):
    title: Name | None = None
    models: Annotated[list[Name], Field(min_length=1, max_length=MAX_MODELS)]
    process: Name | None = None
    prompt: str | None = None


class SessionChange(Body):
    title: Name | None = None
    archived: bool | None = None


class ContributionResponse(Body):
    artifact_id: str
    text: Annotated[str, Field(min_length=1)]


class StageResponses(Body):
    feedback: str = ""
    responses: list[ContributionResponse] = Field(default_factory=list, max_length=MAX_RESPONSES)


@router.post("/projects/{project_id}/sessions", status_code=201, responses=answers(413, 415))
async def create_session(
    project_id: VisibleProjectId, body: NewSession, backend: BackendDep
) -> SessionView:
    require_usable_models(body.models, backend, needs_keys=False)
    process = await stages.find_process(backend.db, body.process, project_id)
    check = partial(require_room, map(backend.config.model, body.models))
    session = await stages.start_session(
        backend.db, project_id, process, body.models, body.title, body.prompt, check
    )
    return await view(backend.db, session)


@router.get("/projects/{project_id}/sessions")
async def list_sessions(
    project_id: VisibleProjectId, backend: BackendDep, paging: PagingDep, archived: bool = False
) -> Page[SessionSummary]:
    """The newest first."""
    found = await records.page(backend.db, project_id, archived, paging.after(AGE), paging.rows)
    return paging.page(list(map(SessionSummary.of, found)), age)


@router.get("/sessions/{session_id}")
async def get_session(session: VisibleSession, backend: BackendDep) -> SessionView:
    return await view(backend.db, session)


@router.patch("/sessions/{session_id}", responses=answers(403, 413, 415))
async def change_session(
    session: UsersSession, body: SessionChange, backend: BackendDep, caller: CallerDep
) -> SessionView:
    """Rename it, archive it, or bring it back."""
    await records.change(backend.db, session.id, body.title, body.archived)
    return await view(backend.db, await visible_session(session.id, backend, caller))


@router.delete("/sessions/{session_id}", status_code=204, responses=answers(403, 409))
async def delete_session(session: UsersSession, backend: BackendDep) -> None:
    """Remove it, with its documents and its runs. Work under way is cancelled."""
    await conversation.delete(backend.intake, session.id)


@router.post(
    "/sessions/{session_id}/generate-contributions",
    status_code=202,
    responses=answers(403, 409, 413, 415, 429),
)
async def generate_contributions(
    session: SessionForWork,
    backend: BackendDep,
    submitter: SubmitterDep,
    body: Capped | None = None,
) -> JobAccepted:
    """Queue the present stage, once however often this is called."""
    placement = submitter.place_in(session.project_id, body.max_cost if body else None)
    return JobAccepted.of(await stages.generate(backend.intake, session, placement))


@router.post("/sessions/{session_id}/submit-stage-responses", responses=answers(403, 409, 413, 415))
async def submit_stage_responses(
    session: SessionForWork, body: StageResponses, backend: BackendDep
) -> SessionView:
    """Save the feedback and move on: to the next stage, or after the last to a new iteration."""
    responses = [(response.artifact_id, response.text) for response in body.responses]
    check = partial(require_room, map(backend.config.model, session.models))
    await stages.submit_responses(backend.db, session, body.feedback, responses, check)
    return await view(backend.db, session)
