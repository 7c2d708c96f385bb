"""What every chat provider takes and gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol, TypedDict


class Message(TypedDict):
    role: Literal["system", "user", "assistant"]
    content: str


@dataclass(slots=True)
class ChatRequest:
    messages: list[Message]
    max_output_tokens: int
    temperature: float | None = None
    output_schema: dict[str, Any] | None = None


@dataclass(slots=True)
class Answer:
    text: str
    input_tokens: int | None
    """As the provider reported it; None if it did not."""
    output_tokens: int | None
    cut_off: bool = False
    """It stopped at the output limit, not at its own end."""


class Delta(NamedTuple):
    """The next piece of what a model writes. It is storable, and never empty."""

    text: str
    is_thinking: bool = False


OnDelta = Callable[[Delta], None]


class ChatProvider(Protocol):
    async def complete(self, request: ChatRequest, on_delta: OnDelta | None = None) -> Answer:
        """Make one attempt, with no retry. Every failure is a `ProviderError`.

        With `on_delta` the call streams: the deltas that are not thinking add up to the answer's
        text. A call can still fail after it has given some.
        """

    async def close(self) -> None: ...
