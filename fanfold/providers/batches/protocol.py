"""What every provider's batch API takes and gives."""

from collections.abc import AsyncIterator, Mapping
from enum import Enum, auto
from typing import NamedTuple, Protocol

from fanfold.errors import ProviderError
from fanfold.providers.chat import Answer, ChatRequest

MOST_REQUESTS = 50_000
"""OpenAI's limit for one batch. Anthropic takes twice as many."""
MOST_BYTES = 100_000_000
"""Of a batch's requests. Half of OpenAI's limit, which leaves room for their wrapping."""
CLOCK_SKEW_SECONDS = 600

SCHEMA_REFUSED = "schema_refused"
"""In an error's details: the request may succeed without its `output_schema`."""

Result = Answer | ProviderError


class Stage(Enum):
    CHECKING = auto()  # it may yet be refused as a whole
    RUNNING = auto()
    ENDED = auto()


class Progress(NamedTuple):
    stage: Stage
    refusal: ProviderError | None = None
    """Why it ended without running."""


class Search(NamedTuple):
    remote_id: str | None
    is_conclusive: bool = True


class BatchApi(Protocol):
    """Nothing is retried, and every failure is a `ProviderError`. `name` is our id for a batch."""

    def encode(self, request: ChatRequest) -> bytes: ...

    async def prepare(self, name: str, requests: Mapping[str, bytes]) -> bytes:
        """Do all that costs nothing. Takes encoded requests by id; returns what `create` sends."""

    async def create(self, order: bytes) -> str:
        """Returns the provider's id. Unless an error is `unbilled`, the batch may exist."""

    async def find(self, name: str, size: int, since: float) -> Search:
        """Look for a batch whose id was lost. It was sent after `since`, a Unix time."""

    async def look(self, remote_id: str) -> Progress: ...

    def results(self, remote_id: str) -> AsyncIterator[tuple[str, Result]]:
        """Those of an ended batch, each with its request's id, in any order."""

    async def cancel(self, remote_id: str) -> None: ...

    async def close(self) -> None: ...
