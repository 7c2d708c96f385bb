"""What every chat provider takes and gives."""

from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypedDict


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


class ChatProvider(Protocol):
    async def complete(self, request: ChatRequest) -> Answer:
        """Make one attempt, with no retry. Every failure is a `ProviderError`."""

    async def close(self) -> None: ...
