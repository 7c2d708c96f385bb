"""Live views of the event log: a run's over SSE, and a project's or a session's over a WebSocket.

Every event comes from Postgres. Redis only says when to look, ahead of the next poll.
"""

from fastapi import APIRouter

from api.streams import sse, websocket
from api.streams.hub import close_all, lifespan, open_streams

__all__ = ["close_all", "lifespan", "open_streams", "router"]

router = APIRouter()
router.include_router(sse.router)
router.include_router(websocket.router)
