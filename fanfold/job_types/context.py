"""What a handler is given besides its payload."""

import asyncio
from collections.abc import Coroutine
from dataclasses import dataclass
from typing import Any, Protocol


class JobCancelled(BaseException):
    """Unwinds a handler whose job is over. Like CancelledError, `except Exception` lets it by."""


class Attempt(Protocol):
    """The executor's side of a context."""

    is_stopping: bool
    is_interrupted: bool

    def progress(self, message: str) -> None: ...
    async def save(self, state: Any) -> None: ...
    async def write(self, key: str, value: Any) -> None: ...


@dataclass
class _Context:
    id: str
    run_id: str
    project_id: str
    session_id: str | None
    attempt: int
    checkpoint: Any
    """What an earlier attempt saved last; None if none did."""
    _attempt: Attempt
    _loop: asyncio.AbstractEventLoop

    @property
    def cancelled(self) -> bool:
        """The job was cancelled or timed out, or its worker is leaving: stop soon."""
        return self._attempt.is_stopping

    def progress(self, message: str) -> None:
        self._stop_if_interrupted()
        self._loop.call_soon_threadsafe(self._attempt.progress, str(message))

    def _stop_if_interrupted(self) -> None:
        pass


class JobContext(_Context):
    """For an `async def` handler."""

    async def save_checkpoint(self, state: Any) -> None:
        """Returns once the state, which must be JSON, is durable."""
        await self._attempt.save(state)

    async def write(self, key: str, value: Any) -> None:
        """Store an output durably. Writing a key again replaces its value."""
        await self._attempt.write(key, value)


class SyncJobContext(_Context):
    """For a plain handler, which has a thread of its own. Its methods are where it is stopped."""

    def save_checkpoint(self, state: Any) -> None:
        """Returns once the state, which must be JSON, is durable."""
        self._wait_for(self._attempt.save(state))

    def write(self, key: str, value: Any) -> None:
        """Store an output durably. Writing a key again replaces its value."""
        self._wait_for(self._attempt.write(key, value))

    def _wait_for(self, write: Coroutine[Any, Any, None]) -> None:
        asyncio.run_coroutine_threadsafe(write, self._loop).result()
        self._stop_if_interrupted()

    def _stop_if_interrupted(self) -> None:
        if self._attempt.is_interrupted:
            raise JobCancelled
