"""A run's log as server-sent events."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Annotated, Any

import anyio
from fastapi import APIRouter, Header, Query, Response
from sse_starlette import EventSourceResponse, ServerSentEvent
from starlette.types import Message, Receive, Scope, Send

from api.http.auth import VisibleRunId, not_found
from api.http.errors import answers
from api.streams.cursors import check_cursor, parse_cursor
from api.streams.frames import DONE
from api.streams.hub import Hub, HubDep, SeatDep
from api.streams.seats import Seat
from api.streams.settings import StreamSettings
from fanfold.logs import log
from fanfold.metrics import DROPPED_STREAMS, RECONNECTIONS, REPLAY_LAG
from fanfold.store.tails import Head, read_head

router = APIRouter(tags=["streams"])

_CURSOR = "The id of the last event received, as `seq:N`. `seq:0`, the default, gives all events."
_RESPONSES: dict[int | str, dict[str, Any]] = {
    200: {
        "description": "Frames of `id: seq:N` and `data: {seq, type, run_id, job_id, attempt, at, "
        "data}`. A finished run's last frame is `data: [DONE]`.",
        "content": {"text/event-stream": {"schema": {"type": "string"}}},
    },
    204: {"description": "The run has finished, and the cursor is its last event."},
    **answers(400, 410, 429),
}


@router.get("/api/runs/{run_id}/stream", response_class=Response, responses=_RESPONSES)
async def stream_run(
    run_id: VisibleRunId,
    hub: HubDep,
    seat: SeatDep,
    header: Annotated[str | None, Header(alias="Last-Event-ID", description=_CURSOR)] = None,
    query: Annotated[str | None, Query(alias="lastEventId", description=_CURSOR)] = None,
) -> Response:
    """Replay the run's events after the cursor, then follow them live. The header wins.

    If the stream ends without `[DONE]`, ask again with the id of the last event received.
    """
    # A browser reconnects to the same URL, and says in the header how far it has come since.
    cursor = parse_cursor(header or query or "seq:0")
    head = await read_head(hub.db, run_id)
    if head is None:
        raise not_found("run", run_id)
    check_cursor(cursor, head)
    if head.is_finished and cursor == head.last_seq:
        return Response(status_code=204)
    if cursor:
        RECONNECTIONS.add()
    return _EventStream(run_id, _follow(hub, seat, run_id, head, cursor), hub.settings)


async def _follow(
    hub: Hub, seat: Seat, run_id: str, head: Head, cursor: int
) -> AsyncIterator[bytes]:
    opened_at: float | None = time.monotonic()
    with hub.tails.watch(run_id, head) as tail:
        seat.add_done_callback(lambda _: tail.wake())
        while not (seat.done() or tail.is_lost):
            if opened_at and cursor >= tail.head.last_seq:
                REPLAY_LAG.observe(time.monotonic() - opened_at)
                opened_at = None
            if chunk := tail.frames.after(cursor):
                cursor = chunk.last_seq
                yield chunk.body
            elif cursor < tail.head.expired_seq:
                return
            elif tail.head.is_finished and cursor == tail.head.last_seq:
                # Not by the event's type: a resumed run's log has an end in its middle.
                yield DONE
                return
            else:
                await tail.wait_beyond(cursor)


class _EventStream(EventSourceResponse):
    def __init__(self, run_id: str, chunks: AsyncIterator[bytes], settings: StreamSettings) -> None:
        super().__init__(
            chunks,
            sep="\n",
            ping=settings.stream_heartbeat_seconds,
            ping_message_factory=lambda: ServerSentEvent(comment="heartbeat", sep="\n"),
        )
        self._run_id = run_id
        self._stall_seconds = settings.stream_stall_seconds

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        loop, stall = asyncio.get_running_loop(), anyio.CancelScope()

        # The library's `send_timeout` leaves out the send that closes a stream, and an
        # `asyncio.timeout` for each send was an eighth of the process's time.
        async def send_or_give_up(message: Message) -> None:
            timer = loop.call_later(self._stall_seconds, stall.cancel)
            try:
                await send(message)
            finally:
                timer.cancel()

        with stall:
            await super().__call__(scope, receive, send_or_give_up)
        if stall.cancel_called:
            DROPPED_STREAMS.add()
            log.warning("stream_dropped", job_id=self._run_id)
