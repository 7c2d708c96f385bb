"""What all the streams of one process share, and the loops that feed them."""

import asyncio
import traceback
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Annotated, cast

from fastapi import Depends, FastAPI
from starlette.requests import HTTPConnection

from api.http.auth import CallerDep
from api.http.backend import Backend
from api.streams.job_feed import JobFeed
from api.streams.memory import Sweeper
from api.streams.persistence import repeat
from api.streams.seats import Seat, Seats
from api.streams.settings import load_stream_settings
from api.streams.tails import Tails
from fanfold.logs import log

POLL_SECONDS = 0.5
KEY_CHECK_SECONDS = 1
SWEEP_SECONDS = 1
# Hints that arrive during a pause share the next statement.
TAIL_PAUSE_SECONDS = 0.015
FEED_PAUSE_SECONDS = 0.05


class Hub:
    def __init__(self, backend: Backend) -> None:
        self.db = backend.db
        self.settings = load_stream_settings()
        self.seats = Seats(backend.db, self.settings)
        self.tails = Tails(backend.db)
        self.job_feed = JobFeed(backend.db)

    def hear(self, run_id: str) -> None:
        self.tails.hear(run_id)
        self.job_feed.hear()

    def loop_ended(self, task: asyncio.Task[None]) -> None:
        """Streams that nothing feeds would hang unnoticed, so their clients are sent away."""
        if not task.cancelled():
            stack_trace = "".join(traceback.format_exception(task.exception()))
            log.error("streams_failed", stack_trace=stack_trace)
            self.seats.close()


@asynccontextmanager
async def lifespan(app: FastAPI, backend: Backend) -> AsyncIterator[None]:
    hub = app.state.streams = Hub(backend)
    loops = [
        backend.signals.follow_events(hub.hear),
        repeat(hub.tails.read_stale, TAIL_PAUSE_SECONDS),
        repeat(hub.tails.poll, POLL_SECONDS),
        repeat(hub.job_feed.poll, FEED_PAUSE_SECONDS),
        repeat(hub.seats.end_revoked, KEY_CHECK_SECONDS),
        repeat(Sweeper(hub.seats).sweep, SWEEP_SECONDS),
    ]
    tasks = [asyncio.create_task(loop) for loop in loops]
    for task in tasks:
        task.add_done_callback(hub.loop_ended)
    try:
        yield
    finally:
        hub.seats.close()
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


def close_all(app: FastAPI) -> None:
    """End every stream without `[DONE]`, so that its client resumes elsewhere, and open no more."""
    _hub_of(app).seats.close()


def open_streams(app: FastAPI) -> int:
    return _hub_of(app).seats.taken


def _hub_of(app: FastAPI) -> Hub:
    return cast(Hub, app.state.streams)


async def _hub(connection: HTTPConnection) -> Hub:
    return _hub_of(connection.app)


async def _seat(connection: HTTPConnection, caller: CallerDep) -> AsyncIterator[Seat]:
    with _hub_of(connection.app).seats.take(caller.key_digest) as seat:
        yield seat


HubDep = Annotated[Hub, Depends(_hub)]
SeatDep = Annotated[Seat, Depends(_seat)]
