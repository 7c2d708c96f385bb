"""A session's conversation with the agent, and suggested replies."""

from typing import Annotated

from fastapi import APIRouter, Response
from pydantic import AfterValidator, BaseModel, TypeAdapter

from api.http.backend import BackendDep
from api.http.bodies import JsonRoute
from api.http.errors import ApiError, answers
from api.http.paging import Index, Page, PagingDep
from api.http.routes.jobs import JobAccepted
from api.http.session_access import SessionForWork, UsersSession, VisibleSession
from api.http.submitting import Accepted, Capped, SubmitterDep
from api.http.waiting import report_when_stopped
from fanfold.jobs import ENDED, Status
from fanfold.recipes.models import Name
from fanfold.sessions import conversation
from fanfold.store import job_reports, reports
from fanfold.store.reports import RunReport
from fanfold.store.sessions import transcript
from fanfold.store.sessions.transcript import Entry

router = APIRouter(prefix="/api/sessions/{session_id}", tags=["sessions"], route_class=JsonRoute)

_POSITION = TypeAdapter(tuple[Index, ...])


def _not_blank(text: str) -> str:
    if not text.strip():
        raise ValueError("The message is empty")
    return text


class NewMessage(Capped):
    text: Annotated[str, AfterValidator(_not_blank)]
    model: Name | None = None


class ActiveRun(BaseModel):
    run: RunReport | None


class Interrupted(BaseModel):
    run_id: str | None
    """None if nothing was under way."""


class RolledBack(BaseModel):
    text: str | None
    """The message that was undone, if there was one."""


class SuggestedReply(JobAccepted):
    suggestion: str | None


@router.post("/messages", status_code=202, responses=answers(403, 409, 413, 415, 429))
async def send_message(
    session: SessionForWork, body: NewMessage, backend: BackendDep, submitter: SubmitterDep
) -> Accepted:
    """Starts an agent run. Its stream has the reply."""
    placement = submitter.place_in(session.project_id, body.max_cost)
    receipt = await conversation.send(backend.intake, session, body.text, body.model, placement)
    return Accepted(id=receipt.id, status=receipt.status)


@router.get("/transcript")
async def get_transcript(
    session: VisibleSession, backend: BackendDep, paging: PagingDep
) -> Page[Entry]:
    """The oldest entry first."""
    found = await transcript.page(backend.db, session.id, paging.after(_POSITION), paging.rows)
    return paging.page(found, lambda entry: entry.position)


@router.get("/active-run")
async def get_active_run(session: VisibleSession, backend: BackendDep) -> ActiveRun:
    """The agent's run if it is unfinished, or else the present stage's."""
    run_id = await conversation.active_run(backend.db, session)
    return ActiveRun(run=await reports.report(backend.db, run_id) if run_id else None)


@router.post("/interrupt", responses=answers(403, 409))
async def interrupt_session(session: UsersSession, backend: BackendDep) -> Interrupted:
    """Cancels the active run, and answers once that has stopped."""
    return Interrupted(run_id=await conversation.interrupt(backend.intake, session))


@router.post("/rollback", responses=answers(403, 409))
async def roll_back_session(session: UsersSession, backend: BackendDep) -> RolledBack:
    """Undoes the last message, with the agent's replies and edits."""
    return RolledBack(text=await conversation.roll_back(backend.intake, session))


@router.post("/suggested-reply/jobs", status_code=202, responses=answers(403, 409, 429))
async def queue_suggested_reply(
    session: SessionForWork, backend: BackendDep, submitter: SubmitterDep
) -> JobAccepted:
    if not backend.settings.suggest_reply:
        raise ApiError(403, "switched_off", "The operator has switched suggested replies off.")
    placement = submitter.place_in(session.project_id)
    return JobAccepted.of(await conversation.suggest_reply(backend.intake, session, placement))


@router.post(
    "/suggested-reply", responses={202: {"model": SuggestedReply}, **answers(403, 409, 429, 502)}
)
async def wait_for_suggested_reply(
    session: SessionForWork, backend: BackendDep, submitter: SubmitterDep, response: Response
) -> SuggestedReply:
    """Queues the same job, and waits for it. If it takes too long, the answer is 202."""
    queued = await queue_suggested_reply(session, backend, submitter)
    report = await report_when_stopped(backend, queued.id, backend.settings.suggest_wait_seconds)
    answer = SuggestedReply(
        id=queued.id, status=report.status, dedupe=queued.dedupe, suggestion=None
    )
    if report.status not in ENDED:
        response.status_code = 202
    elif report.status is Status.COMPLETED and (
        job := await job_reports.detail(backend.db, queued.id)
    ):
        answer.suggestion = job.result["suggestion"]
    else:
        cause = report.error["message"] if report.error else "It was cancelled."
        raise ApiError(502, "job_failed", cause, {"id": queued.id, "status": report.status})
    return answer
