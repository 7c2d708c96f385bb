"""Which session a route may look at, and which it may change."""

from typing import Annotated

from fastapi import Depends

from api.http.auth import CallerDep, is_id, not_found
from api.http.backend import BackendDep
from api.http.errors import ApiError
from api.http.run_requests import require_usable_models
from fanfold.sessions.conversation import refuse_if_archived
from fanfold.store.sessions import records
from fanfold.store.sessions.records import Session


async def visible_session(session_id: str, backend: BackendDep, caller: CallerDep) -> Session:
    session = await records.find(backend.db, session_id) if is_id(session_id) else None
    if session is None or not caller.reaches(session.project_id):
        raise not_found("session", session_id)
    return session


VisibleSession = Annotated[Session, Depends(visible_session)]


async def _users_session(session: VisibleSession) -> Session:
    if session.is_system:
        raise ApiError(403, "system_session", "This session belongs to Fanfold's own helpers.")
    return session


UsersSession = Annotated[Session, Depends(_users_session)]


async def _session_for_work(session: UsersSession, backend: BackendDep) -> Session:
    refuse_if_archived(session)
    # One that the command line started may name any model.
    named = session.process.model_names if session.process else ()
    require_usable_models([*session.models, *named], backend, backend.hosts_executors)
    return session


SessionForWork = Annotated[Session, Depends(_session_for_work)]
