"""An event on the wire. Live and replayed frames are made here alike, from the stored row."""

from datetime import UTC
from typing import Any

import orjson

from fanfold.jobs import Status
from fanfold.store.events import Event
from fanfold.store.tails import Root

DONE = b"data: [DONE]\n\n"

STATUS_AFTER = {
    "job_queued": Status.PENDING,
    "job_started": Status.EXECUTING,
    "job_progress": Status.EXECUTING,
    "job_retrying": Status.EXECUTING,
    "run_paused": Status.PAUSED,
    "run_resumed": Status.PENDING,
    "job_completed": Status.COMPLETED,
    "job_failed": Status.FAILED,
    "job_cancelled": Status.CANCELLED,
}
"""The events of a root job that the WebSocket carries."""

# JSON allows these in a string, but a client that uses `splitlines` would cut the frame there.
_UNICODE_LINE_BREAKS = (
    (b"\xc2\x85", rb"\u0085"),
    (b"\xe2\x80\xa8", rb"\u2028"),
    (b"\xe2\x80\xa9", rb"\u2029"),
)


def sse_frame(event: Event) -> bytes:
    data = _encode(event, {})
    if not data.isascii():
        for line_break, escape in _UNICODE_LINE_BREAKS:
            data = data.replace(line_break, escape)
    return b"id: seq:%d\ndata: %b\n\n" % (event.seq, data)


def job_message(event: Event, root: Root) -> str:
    about = {
        "project_id": root.project_id,
        "session_id": root.session_id,
        "job_type": root.type,
        "status": STATUS_AFTER[event.type],
    }
    return _encode(event, about).decode()


def _encode(event: Event, more: dict[str, Any]) -> bytes:
    fields = vars(event) | {"at": event.at.astimezone(UTC)} | more
    return orjson.dumps(fields, option=orjson.OPT_UTC_Z)
