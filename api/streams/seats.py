"""Who has a stream open: the limits on that, and the reasons for which the server ends one."""

import asyncio
import resource
from collections.abc import Iterator
from contextlib import contextmanager
from enum import Enum

from api.http.errors import RETRY_AFTER_SECONDS, ApiError
from api.streams.settings import StreamSettings
from fanfold.store import tails
from fanfold.store.database import Database

SPARE_FILES = 256


class Ending(Enum):
    """Each with the code and the reason that close a WebSocket."""

    SHUTDOWN = 1012, "The server is shutting down. Connect again."
    REVOKED = 1008, "The key has been deleted."
    TOO_SLOW = 1013, "The client fell too far behind."


Seat = asyncio.Future[Ending]
"""It is done once its stream is to end."""


def end(seat: Seat, ending: Ending) -> None:
    if not seat.done():
        seat.set_result(ending)


class Seats:
    def __init__(self, db: Database, settings: StreamSettings) -> None:
        self.taken = 0
        self._db = db
        self._per_key = settings.max_streams_per_key
        self._capacity = _streams_that_fit(settings.max_streams)
        self._by_key: dict[bytes | None, set[Seat]] = {}
        self._is_closed = False

    @contextmanager
    def take(self, key: bytes | None) -> Iterator[Seat]:
        """`key` is the digest of a project's key, or None for the operator."""
        self._check_room(key)
        seat: Seat = asyncio.Future()
        self._by_key.setdefault(key, set()).add(seat)
        self.taken += 1
        try:
            yield seat
        finally:
            self.taken -= 1
            self._by_key[key].remove(seat)
            if not self._by_key[key]:
                del self._by_key[key]

    async def end_revoked(self) -> None:
        if keys := [key for key in self._by_key if key]:
            for key in await tails.revoked_keys(self._db, keys):
                for seat in self._by_key.get(key, ()):
                    end(seat, Ending.REVOKED)

    def close(self) -> None:
        self._is_closed = True
        for seats in self._by_key.values():
            for seat in seats:
                end(seat, Ending.SHUTDOWN)

    def _check_room(self, key: bytes | None) -> None:
        if self._is_closed:
            raise _refusal(503, "unavailable", "The server is shutting down.")
        if key and len(self._by_key.get(key, ())) >= self._per_key:
            message = f"This key has {self._per_key:,} streams open, which is its limit."
            raise _refusal(429, "too_many_streams", message)
        if self.taken >= self._capacity:
            message = f"The server has {self._capacity:,} streams open, which is its limit."
            raise _refusal(503, "too_many_streams", message)


def _refusal(status: int, code: str, message: str) -> ApiError:
    return ApiError(status, code, message, headers={"Retry-After": str(RETRY_AFTER_SECONDS)})


def _streams_that_fit(wanted: int) -> int:
    """Each is an open file, and a process that has run out of those cannot even refuse."""
    files, _ = resource.getrlimit(resource.RLIMIT_NOFILE)
    return wanted if files == resource.RLIM_INFINITY else min(wanted, max(files - SPARE_FILES, 1))
