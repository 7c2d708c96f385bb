"""The events of a project's or a session's root jobs, over a WebSocket."""

import asyncio
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, WebSocket, WebSocketDisconnect
from starlette.websockets import WebSocketState

from api.http.auth import CallerDep, visible_project
from api.http.backend import BackendDep
from api.http.errors import ApiError
from api.http.session_access import visible_session
from api.streams.hub import HubDep, SeatDep
from api.streams.job_feed import Listener, Scope
from api.streams.seats import Ending, Seat, end
from fanfold.logs import log
from fanfold.metrics import DROPPED_STREAMS
from fanfold.store.database import StoreUnavailableError

JOIN_SECONDS = 10
FAREWELL_SECONDS = 1

router = APIRouter()


async def _scope(
    backend: BackendDep,
    caller: CallerDep,
    project_id: str | None = None,
    session_id: Annotated[str | None, Query(pattern=r"^[\w-]{1,64}$")] = None,
) -> Scope:
    if session_id is not None:
        await visible_session(session_id, backend, caller)
    if project_id is not None:
        return Scope(await visible_project(project_id, backend, caller), session_id)
    if session_id is None:
        raise ApiError(422, "invalid_request", "Say what to follow: ?project_id= or ?session_id=.")
    return Scope(caller.project_id, session_id)


@router.websocket("/api/ws")
async def follow_jobs(
    socket: WebSocket, scope: Annotated[Scope, Depends(_scope)], hub: HubDep, seat: SeatDep
) -> None:
    with hub.job_feed.listen(scope, lambda: end(seat, Ending.TOO_SLOW)) as listener:
        try:
            # Before accepting: whatever the client submits once it is connected, it hears of.
            await asyncio.wait_for(listener.has_joined.wait(), JOIN_SECONDS)
        except TimeoutError:
            raise StoreUnavailableError("Postgres did not answer a new WebSocket.") from None
        await socket.accept()
        async with asyncio.TaskGroup() as group:
            stall_seconds = hub.settings.stream_stall_seconds
            sending = group.create_task(_forward(socket, listener, seat, stall_seconds))
            receiving = group.create_task(_until_disconnected(socket))
            endings: list[asyncio.Future[Any]] = [seat, sending, receiving]
            await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
            sending.cancel()
            receiving.cancel()
    if seat.done():
        if seat.result() is Ending.TOO_SLOW:
            DROPPED_STREAMS.add()
            log.warning("websocket_dropped", **scope._asdict())
        await _close(socket, seat.result())


async def _forward(socket: WebSocket, listener: Listener, seat: Seat, stall_seconds: float) -> None:
    with suppress(WebSocketDisconnect):
        try:
            while True:
                message = await listener.next_message()
                async with asyncio.timeout(stall_seconds):
                    await socket.send_text(message)
        except TimeoutError:
            end(seat, Ending.TOO_SLOW)


async def _until_disconnected(socket: WebSocket) -> None:
    """What a client sends is ignored."""
    while (await socket.receive())["type"] != "websocket.disconnect":
        pass


async def _close(socket: WebSocket, ending: Ending) -> None:
    if socket.client_state is socket.application_state is WebSocketState.CONNECTED:
        with suppress(TimeoutError, WebSocketDisconnect):
            await asyncio.wait_for(socket.close(*ending.value), FAREWELL_SECONDS)
