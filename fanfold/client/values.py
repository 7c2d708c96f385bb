"""What the client returns. A newer server may send more: fields are kept, and words are `str`."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict


class _Value(BaseModel):
    model_config = ConfigDict(frozen=True, extra="allow")


class Submission(_Value):
    id: str
    status: str
    dedupe: str | None = None
    """Of a typed job: `enqueued` or `already_queued`."""
    warnings: list[str] = []
    """Of a run: what the server had to guess about its inputs."""


class Run(_Value):
    """A recipe's run, or a typed job."""

    id: str
    project_id: str
    type: str
    name: str
    status: str
    error: dict[str, Any] | None
    last_seq: int
    """It reflects the log up to this event."""
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    calls: int
    cost: float | None
    max_cost: float | None
    charged: float
    """What counts against the cap: spent, reserved, or lost in a crash."""
    steps: list[dict[str, Any]]


class Result(_Value):
    id: str
    key: str | None
    type: str
    model: str | None
    status: str
    text: str | None
    data: Any
    group: Any
    source_ids: list[str] | None
    fields: dict[str, Any] | None
    cached: bool
    context: dict[str, Any]
    usage: dict[str, Any]
    error: dict[str, Any] | None


class Event(_Value):
    seq: int
    type: str
    run_id: str
    job_id: str
    attempt: int
    at: datetime
    data: dict[str, Any]


class Upload(_Value):
    id: str


class ResultPage(_Value):
    items: list[Result]
    next_cursor: str | None
