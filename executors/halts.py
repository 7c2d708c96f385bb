"""Faults that are no single job's: each further call would meet them too, so the run stops."""

import asyncio
from collections import Counter
from collections.abc import Callable

from executors.tasks import Verdict
from fanfold.errors import Fault, JobError, ProviderError
from fanfold.jobs import Status

SILENT_JOBS = 32
REFUSED_JOBS = 256
"""More, because a server that answers with errors may be choking on those very prompts."""


class Halts:
    def __init__(self, on_halt: Callable[[], None]) -> None:
        self.verdict: Verdict | None = None
        self._on_halt = on_halt
        self._unanswered: Counter[tuple[str, int]] = Counter()

    def halt(self, status: Status, error: JobError) -> None:
        if self.verdict is None:
            self.verdict = Verdict(status, error)
            self._on_halt()

    def consider(self, error: Exception) -> None:
        """Call it with each failure. A job that met an empty account is left open for `resume`."""
        if not isinstance(error, ProviderError):
            return
        if error.fault is Fault.MISCONFIGURED:
            self.halt(Status.FAILED, JobError(error.type, error.message, error.details))
        elif error.fault is Fault.OUT_OF_MONEY:
            self.halt(Status.PAUSED, JobError(error.type, error.message, error.details))
            raise asyncio.CancelledError

    def note_unanswered(self, model: str, answers: int, error: ProviderError) -> None:
        """A job used up its retries, and all the while the model's count of answers stood still."""
        self._unanswered[model, answers] += 1
        jobs = self._unanswered[model, answers]
        if jobs >= (REFUSED_JOBS if "status" in error.details else SILENT_JOBS):
            self.halt(Status.FAILED, JobError(error.type, error.message, error.details))
