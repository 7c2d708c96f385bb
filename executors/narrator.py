"""A job's entries in its run's log."""

import asyncio
import time
from typing import Any

from executors.committer import Committer
from executors.tasks import Task
from fanfold import metrics
from fanfold.errors import JobError
from fanfold.providers.chat import Delta
from fanfold.store.events import NewEvent
from fanfold.text import storable_json, storable_text

COALESCE_SECONDS = 0.05
PROGRESS_CHARACTERS = 1000


class Narrator:
    """In a bulk run it tells only of retries, tiers and endings. If live, of everything."""

    def __init__(self, committer: Committer, task: Task, is_live: bool) -> None:
        self.attempt = task.attempts_before + 1
        self.is_live = is_live
        self._committer = committer
        self._task = task
        self._started_at: float | None = None
        self._held: tuple[str, dict[str, Any]] | None = None
        """An event that waits a moment, for more of its kind."""
        self._timer: asyncio.TimerHandle | None = None

    def tell(self, type: str, data: dict[str, Any]) -> None:
        self.flush()
        data = {"step": self._task.step[0] + 1, **data}
        self._committer.batch.events.append(NewEvent(type, self._task.id, self.attempt, data))
        self._committer.added()

    def started(self) -> None:
        if self.is_live and self._started_at is None:
            self._started_at = time.monotonic()
            if not self._task.is_root:  # the planner has said so
                self.tell("job_started", {})

    def retrying(self, error: JobError, delay_seconds: float) -> None:
        """Whatever text the job has streamed is superseded."""
        metrics.RETRIES.add(error.type)
        error_json = storable_json(error.as_json())
        self.tell("job_retrying", {"error": error_json, "delay_seconds": delay_seconds})
        self.attempt += 1
        self._started_at = None

    def stream(self, delta: Delta) -> None:
        if self.is_live and delta.text:
            type = "thinking_delta" if delta.is_thinking else "text_delta"
            before = self._held[1]["text"] if self._held and self._held[0] == type else ""
            self._hold(type, {"text": before + delta.text})

    def progress(self, message: str) -> None:
        if self._started_at is not None:
            elapsed_ms = round((time.monotonic() - self._started_at) * 1000)
            message = storable_text(message[:PROGRESS_CHARACTERS])
            self._hold("job_progress", {"elapsed_ms": elapsed_ms, "message": message})

    def flush(self) -> None:
        if self._timer:
            self._timer.cancel()
        held, self._held, self._timer = self._held, None, None
        if held:
            self.tell(*held)

    def _hold(self, type: str, data: dict[str, Any]) -> None:
        if self._held and self._held[0] != type:
            self.flush()
        self._held = (type, data)
        self._timer = self._timer or asyncio.get_running_loop().call_later(
            COALESCE_SECONDS, self.flush
        )
