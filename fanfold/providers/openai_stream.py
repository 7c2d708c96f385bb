"""Puts the chunks of an OpenAI-compatible stream together, passing their text on as it comes."""

from typing import Any, NamedTuple

from fanfold.providers.chat import OnDelta
from fanfold.providers.streamed_text import StreamedText


class Chunk(NamedTuple):
    text: str
    thinking: str
    refusal: str
    finish_reason: str
    usage: Any
    is_whole_answer: bool
    """The server did not stream."""


def read_chunk(body: Any) -> Chunk:
    """A body of the wrong shape raises `LookupError`, `TypeError` or `AttributeError`."""
    # There is no choice in the chunk that carries the usage, nor in Azure's first.
    choice = (body.get("choices") or [{}])[0]
    is_whole_answer = "message" in choice and choice.get("delta") is None
    message = choice.get("message" if is_whole_answer else "delta") or {}
    # Servers that give the thinking under both names give the same text twice.
    thinking = message.get("reasoning") or message.get("reasoning_content")
    return Chunk(
        content_of(message),
        thinking if isinstance(thinking, str) else "",
        str(message.get("refusal") or ""),
        str(choice.get("finish_reason") or ""),
        body.get("usage"),
        is_whole_answer,
    )


def content_of(message: dict[str, Any]) -> str:
    content = message.get("content") or ""
    if isinstance(content, str):
        return content
    return "".join(part["text"] for part in content if part["type"] == "text")


class StreamedChoice:
    def __init__(self, on_delta: OnDelta) -> None:
        self.finish_reason = ""
        self.usage: Any = None
        self._text = StreamedText(on_delta)
        self._thinking = StreamedText(on_delta, is_thinking=True)
        self._refusal: list[str] = []

    @property
    def has_begun(self) -> bool:
        return self._text.has_begun or self._thinking.has_begun

    def add(self, chunk: Chunk) -> None:
        self.finish_reason = chunk.finish_reason or self.finish_reason
        self.usage = chunk.usage or self.usage
        if chunk.is_whole_answer and self.has_begun:
            return  # a closing summary of what has been streamed
        self._thinking.add(chunk.thinking)
        self._text.add(chunk.text)
        self._refusal.append(chunk.refusal)

    def finish(self) -> dict[str, Any]:
        """The choice as the server would have sent it in one piece."""
        self._thinking.finish()
        message = {"content": self._text.finish(), "refusal": "".join(self._refusal)}
        return {"message": message, "finish_reason": self.finish_reason}
