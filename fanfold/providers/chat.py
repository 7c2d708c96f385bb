"""What every chat provider takes and gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, NotRequired, Protocol

import orjson
from typing_extensions import TypedDict  # before Python 3.12, Pydantic reads no other


class Tool(TypedDict):
    name: str
    description: str
    parameters: dict[str, Any]
    """The JSON Schema of an object."""


class ToolCall(TypedDict):
    id: str
    name: str
    arguments: str
    """Meant to be a JSON object, but a model wrote it: it may not even parse."""


class Message(TypedDict):
    """Plain JSON, so that it can be stored and hashed."""

    role: Literal["system", "user", "assistant", "tool"]
    content: str
    tool_calls: NotRequired[list[ToolCall]]
    """An assistant's. A message of role "tool" must follow for each, in the same order."""
    tool_call_id: NotRequired[str]
    """The call whose result this is."""
    signed: NotRequired[dict[str, str]]
    """See `Answer.signed`."""


@dataclass(slots=True)
class ChatRequest:
    messages: list[Message]
    max_output_tokens: int
    temperature: float | None = None
    output_schema: dict[str, Any] | None = None
    tools: list[Tool] | None = None

    @property
    def countable(self) -> list[Message]:
        """Messages whose contents are all that the model reads: its tools and their calls too."""
        if not self.tools:
            return self.messages
        calls = [message["tool_calls"] for message in self.messages if "tool_calls" in message]
        extras = orjson.dumps([self.tools, calls]).decode()
        return [*self.messages, {"role": "system", "content": extras}]


@dataclass(slots=True)
class Answer:
    text: str
    input_tokens: int | None
    """As the provider reported it, cached ones included; None if it did not."""
    output_tokens: int | None
    """Thinking included."""
    cut_off: bool = False
    """It stopped at the output limit, not at its own end. Then it has no tool calls."""
    tool_calls: list[ToolCall] = field(default_factory=list)
    signed: dict[str, str] = field(default_factory=dict)
    """By provider, what it needs back unchanged with the tools' results, such as signed thinking.
    It is JSON as text, because a database may reorder an object's keys."""
    headers: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)
    """The response's, matched in any letter case. They are never stored or logged."""

    def as_message(self) -> Message:
        """This turn of the conversation, to send with the next request."""
        message: Message = {"role": "assistant", "content": self.text}
        if self.tool_calls:
            message["tool_calls"] = self.tool_calls
        if self.signed:
            message["signed"] = self.signed
        return message


def tool_result(call: ToolCall, content: str) -> Message:
    return {"role": "tool", "content": content, "tool_call_id": call["id"]}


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
