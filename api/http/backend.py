"""What every route works with. None of it is state: several API processes can serve one store."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Annotated, cast

from fastapi import Depends
from starlette.requests import HTTPConnection

from api.http.limits import Limits
from fanfold.config import Config
from fanfold.intake import Intake
from fanfold.settings import Settings
from fanfold.signals import Signals
from fanfold.store.database import Database


@dataclass(frozen=True)
class Backend:
    db: Database
    signals: Signals
    settings: Settings
    config: Config
    intake: Intake
    limits: Limits
    redis_url: str = field(repr=False)
    token: str = field(repr=False)
    """The operator's."""
    hosts_executors: bool
    """Executors have this process's environment, so a key that is missing here is missing there."""
    dashboard_url: Callable[[], str | None]
    """Ray's dashboard. None if it has none, and until this process has connected to Ray."""


def backend_of(connection: HTTPConnection) -> Backend:
    return cast(Backend, connection.app.state.backend)


async def _backend(connection: HTTPConnection) -> Backend:
    """Async, or FastAPI would call it in a thread."""
    return backend_of(connection)


BackendDep = Annotated[Backend, Depends(_backend)]
