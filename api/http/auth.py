"""Who is calling, and what they may see. Another project's things look as if they did not exist."""

import re
from dataclasses import dataclass
from hmac import compare_digest
from typing import Annotated, cast

from fastapi import Depends
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Receive, Scope, Send

from api.http import passes
from api.http.backend import Backend, BackendDep, backend_of
from api.http.errors import ApiError, error_response
from api.http.passes import Holder
from fanfold.errors import NotFoundError, ServiceError
from fanfold.ids import RUN_ID_LENGTH
from fanfold.recipes.faults import quoted
from fanfold.runs import DEFAULT_PROJECT
from fanfold.store import keys, projects

ID_PATTERN = "[0-9a-z]{1,64}"

_WRONG_TOKEN = "The token is wrong, or its key has been deleted."


@dataclass(frozen=True)
class Caller:
    project_id: str | None
    """The one project that a key reaches. None for the operator's token, which reaches all."""
    key_digest: bytes | None = None

    @property
    def is_operator(self) -> bool:
        return self.project_id is None

    def reaches(self, project_id: str) -> bool:
        return self.project_id in (None, project_id)


def is_guarded(path: str) -> bool:
    return path.startswith(("/api", "/metrics"))


async def authenticate(connection: HTTPConnection, *, by_cookie: bool = True) -> Caller:
    backend = backend_of(connection)
    holder = _bearer(connection) or (_cookie_holder(connection) if by_cookie else None)
    if holder is None:
        raise _unauthorized('Send the header "Authorization: Bearer TOKEN".')
    if holder.key_digest is None:
        return Caller(None)
    if project_id := await keys.project_of(backend.db, holder.key_digest):
        return Caller(project_id, holder.key_digest)
    raise _unauthorized(_WRONG_TOKEN)


def _bearer(connection: HTTPConnection) -> Holder | None:
    scheme, _, secret = connection.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer" or not (secret := secret.strip()):
        return None
    if compare_digest(keys.digest(secret), keys.digest(backend_of(connection).token)):
        return Holder(None)
    if not secret.startswith(keys.PREFIX):
        raise _unauthorized(_WRONG_TOKEN)
    return Holder(keys.digest(secret))


def _cookie_holder(connection: HTTPConnection) -> Holder | None:
    token = backend_of(connection).token
    cookie = connection.cookies.get(passes.cookie_name(token))
    if cookie and passes.is_from_own_page(connection):
        return passes.holder_of(token, "cookie", cookie)
    return None


def _unauthorized(message: str) -> ApiError:
    return ApiError(401, "unauthorized", message, headers={"WWW-Authenticate": "Bearer"})


class Gate:
    """Authenticates ahead of routing: no body is read first, and no route can forget to."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        answer = self._app
        if scope["type"] != "lifespan" and is_guarded(scope["path"]):
            connection = HTTPConnection(scope)
            try:
                connection.state.caller = await authenticate(connection)
            except (ApiError, ServiceError) as error:
                answer = error_response(error)
        await answer(scope, receive, send)


async def _caller(connection: HTTPConnection) -> Caller:
    return cast(Caller, connection.state.caller)


CallerDep = Annotated[Caller, Depends(_caller)]


async def require_operator(caller: CallerDep) -> None:
    if not caller.is_operator:
        raise ApiError(403, "forbidden", "This needs the operator's token, not a project's key.")


def is_id(text: str) -> bool:
    """Other text is not looked for: Postgres would refuse some of it."""
    return bool(re.fullmatch(ID_PATTERN, text))


def not_found(noun: str, id: str) -> NotFoundError:
    return NotFoundError(f"There is no {noun} {quoted(id)}.")


async def require_visible(backend: Backend, caller: Caller, noun: str, id: str) -> str:
    """`id` is a run's, or that of a job or an artifact, which begins with its run's."""
    owner = is_id(id) and await projects.owner_of_run(backend.db, id[:RUN_ID_LENGTH])
    if not owner or not caller.reaches(owner):
        raise not_found(noun, id)
    return id


async def visible_run(run_id: str, backend: BackendDep, caller: CallerDep) -> str:
    if len(run_id) != RUN_ID_LENGTH:
        raise not_found("run", run_id)
    return await require_visible(backend, caller, "run", run_id)


async def visible_project(project_id: str, backend: BackendDep, caller: CallerDep) -> str:
    is_within_reach = is_id(project_id) and caller.reaches(project_id)
    if not is_within_reach or not await projects.find(backend.db, project_id):
        raise not_found("project", project_id)
    return project_id


async def project_for_work(named: str | None, backend: Backend, caller: Caller) -> str:
    if named is None:
        return caller.project_id or DEFAULT_PROJECT
    return await visible_project(named, backend, caller)


VisibleRunId = Annotated[str, Depends(visible_run)]
VisibleProjectId = Annotated[str, Depends(visible_project)]
