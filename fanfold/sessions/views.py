"""A session as people see it."""

from datetime import datetime

from pydantic import BaseModel

from fanfold.jobs import Status
from fanfold.sessions.contributions import Contribution, contributions
from fanfold.sessions.stages import stage_of
from fanfold.store.database import Database
from fanfold.store.sessions import documents, stages
from fanfold.store.sessions.documents import Document
from fanfold.store.sessions.records import Session
from fanfold.store.sessions.stages import Feedback


class SessionSummary(BaseModel):
    id: str
    project_id: str
    title: str | None
    models: list[str]
    process: str | None
    archived: bool
    created_at: datetime

    @classmethod
    def of(cls, session: Session) -> "SessionSummary":
        return cls(**dict(session) | {"process": session.process and session.process.name})


class StageView(BaseModel):
    iteration: int
    slug: str
    seed_id: str | None
    """The artifact whose text opens each of its prompts."""
    run_id: str | None
    status: Status | None
    """Its run's. None until it is generated."""
    contributions: list[Contribution]
    feedback: Feedback | None


class SessionView(SessionSummary):
    system_owned: bool
    prompt: str | None
    stage_slugs: list[str]
    iteration: int | None
    stage: str | None
    """The one that it is in, which is the last of `stages`."""
    stages: list[StageView]
    documents: list[Document]


async def view(db: Database, session: Session) -> SessionView:
    reached = [
        StageView(
            iteration=visit.iteration,
            slug=(slug := stage_of(session, visit).slug),
            seed_id=visit.seed_id,
            run_id=visit.run_id,
            status=visit.run_status,
            contributions=await contributions(db, slug, visit.run_id),
            feedback=visit.feedback,
        )
        for visit in await stages.visits(db, session.id)
    ]
    return SessionView(
        **dict(SessionSummary.of(session)),
        system_owned=session.is_system,
        prompt=session.prompt,
        stage_slugs=[stage.slug for stage in session.process.stages] if session.process else [],
        iteration=reached[-1].iteration if reached else None,
        stage=reached[-1].slug if reached else None,
        stages=reached,
        documents=await documents.latest(db, session.id),
    )
