"""Every error that Fanfold raises on purpose, grouped by what a caller would catch.

FanfoldError
├── UsageError            the request was wrong, and nothing ran
│   ├── RecipeError
│   ├── InputError
│   ├── ConfigError
│   ├── NotFoundError
│   └── ConflictError
├── ClientError           the server refused a request of `fanfold.Client`, or is out of reach
├── QueueFullError        too many jobs wait already; ask again later
├── ServiceError          Postgres, Valkey, Ray or a download is out of reach
└── JobError              one job failed; stored with that job
    ├── RetryableError
    └── ProviderError
"""

from collections.abc import Mapping, Sequence
from enum import StrEnum
from typing import Any


class FanfoldError(Exception):
    """Its message says what went wrong, where, and what to do next."""


class UsageError(FanfoldError):
    pass


class RecipeError(UsageError):
    """Holds every fault found, so that one round of edits can mend them all."""

    def __init__(self, faults: Sequence[str]) -> None:
        super().__init__(faults)
        self.faults = list(faults)

    def __str__(self) -> str:
        return "\n".join(self.faults)


class InputError(UsageError):
    pass


class ConfigError(UsageError):
    pass


class NotFoundError(UsageError):
    pass


class ConflictError(UsageError):
    """The run is in no state for what was asked of it."""


class QueueFullError(FanfoldError):
    pass


class ServiceError(FanfoldError):
    pass


class JobError(FanfoldError):
    def __init__(self, type: str, message: str, details: dict[str, Any] | None = None) -> None:
        super().__init__(type, message, details)
        self.type = type
        self.message = message
        self.details = details or {}

    def __str__(self) -> str:
        return self.message

    def as_json(self) -> dict[str, Any]:
        return {"type": self.type, "message": self.message, "details": self.details}


class RetryableError(JobError):
    """A handler raises it to have its job tried again, after backoff or the wait that it names."""

    def __init__(self, message: str, *, retry_after_seconds: float | None = None) -> None:
        super().__init__("temporary_failure", message)
        self.args = (message,)
        self.retry_after_seconds = retry_after_seconds


class Fault(StrEnum):
    """What a provider's failure means for the caller. The value is the job's error type."""

    TRANSIENT = "provider_unavailable"
    SLOW_DOWN = "rate_limited"
    TOO_LONG = "context_exceeded"
    OUT_OF_MONEY = "quota_exhausted"
    REJECTED = "provider_rejected"  # this request only
    MISCONFIGURED = "model_misconfigured"  # every request: a bad key, an unknown model


class ProviderError(JobError):
    def __init__(
        self,
        fault: Fault,
        message: str,
        details: dict[str, Any] | None = None,
        *,
        retry_after_seconds: float | None = None,
        context_window: int | None = None,
        unbilled: bool = False,
        headers: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(fault.value, message, details)
        self.fault = fault
        self.retry_after_seconds = retry_after_seconds
        self.context_window = context_window
        self.unbilled = unbilled
        """It surely cost nothing: the request never arrived, or was turned away."""
        self.headers = headers or {}
        """The response's, matched in any letter case. They are never stored or logged."""
