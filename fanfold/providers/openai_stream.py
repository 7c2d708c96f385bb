"""Puts the chunks of an OpenAI-compatible stream together, passing their text on as it comes."""

from typing import Any, NamedTuple

from fanfold.providers.chat import OnDelta
from fanfold.providers.failures import Failures
from fanfold.providers.openai_messages import content_of, read_failure
from fanfold.providers.streamed_text import StreamedText
from fanfold.providers.wire import encode


class _CallPiece(NamedTuple):
    place: int | None
    id: str
    name: str
    arguments: str
    extra_content: Any


class StreamedChoice:
    def __init__(self, on_delta: OnDelta, failures: Failures) -> None:
        self.finish_reason = ""
        self._failures = failures
        self._usage: Any = None
        self._text = StreamedText(on_delta)
        self._thinking = StreamedText(on_delta, is_thinking=True)
        self._refusal: list[str] = []
        self._calls: list[list[_CallPiece]] = []
        self._open_calls: dict[int | None, list[_CallPiece]] = {}

    def add(self, event: Any) -> None:
        # There is no choice in the chunk that carries the usage, nor in Azure's first.
        choice = (event.get("choices") or [{}])[0]
        if choice.get("error"):
            raise read_failure(200, choice, self._failures)
        if choice.get("delta") is not None:
            self._add_message(choice["delta"])
        elif not (self._text.has_begun or self._thinking.has_begun or self._calls):
            # The server did not stream. After deltas, a whole message only repeats them.
            self._add_message(choice.get("message") or {})
        self.finish_reason = str(choice.get("finish_reason") or self.finish_reason)
        self._usage = event.get("usage") or self._usage

    def finish(self) -> dict[str, Any]:
        self._thinking.finish()
        message = {
            "content": self._text.finish(),
            "refusal": "".join(self._refusal),
            "tool_calls": [_joined(pieces) for pieces in self._calls],
        }
        choice = {"message": message, "finish_reason": self.finish_reason}
        return {"choices": [choice], "usage": self._usage}

    def _add_message(self, message: dict[str, Any]) -> None:
        # Servers that give the thinking under both names give the same text twice.
        thinking = message.get("reasoning") or message.get("reasoning_content")
        if isinstance(thinking, str):
            self._thinking.add(thinking)
        self._text.add(content_of(message))
        self._refusal.append(str(message.get("refusal") or ""))
        for piece in map(_call_piece, message.get("tool_calls") or ()):
            pieces = self._open_calls.get(piece.place)
            if pieces is None or _starts_another_call(piece, pieces[0]):
                pieces = self._open_calls[piece.place] = []
                self._calls.append(pieces)
            pieces.append(piece)


def _call_piece(call: dict[str, Any]) -> _CallPiece:
    function = call.get("function") or {}
    arguments = function.get("arguments") or ""
    return _CallPiece(
        call.get("index"),
        str(call.get("id") or ""),
        str(function.get("name") or ""),
        arguments if isinstance(arguments, str) else encode(arguments).decode(),
        call.get("extra_content"),
    )


def _starts_another_call(piece: _CallPiece, first: _CallPiece) -> bool:
    """Some servers give every call the same index, or none."""
    if not piece.name:
        return False
    return piece.id != first.id if piece.id else piece.place is None


def _joined(pieces: list[_CallPiece]) -> dict[str, Any]:
    return {
        "id": next((piece.id for piece in pieces if piece.id), None),
        "function": {
            "name": next((piece.name for piece in pieces if piece.name), None),
            "arguments": "".join(piece.arguments for piece in pieces),
        },
        "extra_content": next((p.extra_content for p in pieces if p.extra_content), None),
    }
