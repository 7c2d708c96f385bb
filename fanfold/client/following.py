"""Keeps a reader's place in a run's log, across any number of connections."""

import time

import httpx2
import orjson

from fanfold.client.errors import ClientError, refusal, unreachable
from fanfold.client.exchanges import Request, run_path
from fanfold.client.patience import Patience
from fanfold.client.values import Event

SOUND_SECONDS = 1.0
"""A stream that stayed open for so long was no failure, even if it had nothing to tell."""


class Follower:
    def __init__(self, url: httpx2.URL, run_id: str, after: int, patience: float) -> None:
        self._url = url
        self._path = run_path(run_id, "/stream")
        self._seq = after
        self._patience = Patience(patience)
        self._opened_at: float | None = None
        self.is_done = False

    @property
    def request(self) -> Request:
        headers = {"Accept": "text/event-stream", "Last-Event-ID": f"seq:{self._seq}"}
        return Request("GET", self._path, {"headers": headers})

    def accept(self, response: httpx2.Response) -> bool:
        """Whether there are frames to hear. The body of any but a 200 must have been read."""
        if response.status_code not in (httpx2.codes.OK, httpx2.codes.NO_CONTENT):
            raise refusal(response)
        self._opened_at = time.monotonic()
        self.is_done = response.status_code == httpx2.codes.NO_CONTENT
        return not self.is_done

    def hear(self, frame: httpx2.ServerSentEvent) -> Event | None:
        """The event, if it is the next one."""
        self.is_done |= frame.data == "[DONE]"
        if self.is_done or not frame.data:
            return None
        try:
            event = Event.model_validate(orjson.loads(frame.data))
        except ValueError as error:
            raise ClientError("unexpected_answer", "The stream holds no Fanfold events.") from error
        if event.seq <= self._seq:
            return None
        if event.seq > self._seq + 1:
            raise unreachable(self._url, f"its stream left out event {self._seq + 1}")
        self._seq = event.seq
        self._patience.renew()
        return event

    def delay_after(self, cause: ClientError | httpx2.RequestError | None) -> float:
        """Of a connection that ended early. Raises if another is not worth trying."""
        if self._opened_at and time.monotonic() - self._opened_at > SOUND_SECONDS:
            self._patience.renew()
        self._opened_at = None
        if not isinstance(cause, ClientError):
            cause = unreachable(self._url, cause or "its stream ended early")
        return self._patience.delay_after(cause)
