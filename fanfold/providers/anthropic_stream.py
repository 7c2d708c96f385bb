"""Puts the events of an Anthropic stream together, passing their text on as it comes."""

from collections import defaultdict
from typing import Any

from fanfold.providers.chat import OnDelta
from fanfold.providers.streamed_text import give
from fanfold.providers.wire import decode

_FIELD_OF_DELTA = {
    "text_delta": "text",
    "thinking_delta": "thinking",
    "signature_delta": "signature",
    "input_json_delta": "partial_json",
}


class StreamedMessage:
    def __init__(self, on_delta: OnDelta) -> None:
        self.finish_reason = ""
        self._on_delta = on_delta
        self._blocks: dict[int, dict[str, Any]] = {}
        self._pieces: dict[tuple[int, str], list[str]] = defaultdict(list)
        self._usage: dict[str, Any] = {}
        self._stop_details: Any = None

    def add(self, event: Any) -> None:
        match event["type"]:
            case "message_start":
                # Its count of the output is only that of the first token or two.
                self._usage = {**(event["message"].get("usage") or {}), "output_tokens": None}
            case "content_block_start":
                self._start(event["index"], event["content_block"])
            case "content_block_delta":
                if field := _FIELD_OF_DELTA.get(event["delta"]["type"]):
                    self._extend(event["index"], field, event["delta"][field])
            case "message_delta":
                self._end(event["delta"], event.get("usage"))
            case "message":  # the server did not stream
                for index, block in enumerate(event["content"]):
                    self._start(index, block)
                self._end(event, event.get("usage"))

    def finish(self) -> dict[str, Any]:
        for (index, field), pieces in self._pieces.items():
            self._blocks[index][field] = "".join(pieces)
        for block in self._blocks.values():
            if arguments := block.pop("partial_json", ""):
                block["input"] = decode(arguments.encode(errors="replace"))
        return {
            "content": list(self._blocks.values()),
            "stop_reason": self.finish_reason,
            "stop_details": self._stop_details,
            "usage": self._usage,
        }

    def _start(self, index: int, block: dict[str, Any]) -> None:
        self._blocks[index] = block
        if block["type"] in ("text", "thinking"):
            self._extend(index, block["type"], block[block["type"]])

    def _extend(self, index: int, field: str, piece: str) -> None:
        if index not in self._blocks or not isinstance(piece, str):
            raise TypeError
        self._pieces[index, field].append(piece)
        if field in ("text", "thinking"):
            give(self._on_delta, piece, is_thinking=field == "thinking")

    def _end(self, ending: dict[str, Any], usage: dict[str, Any] | None) -> None:
        # The counts are totals so far, not increments.
        self._usage |= {name: count for name, count in (usage or {}).items() if count is not None}
        self._stop_details = ending.get("stop_details")
        self.finish_reason = str(ending.get("stop_reason") or self.finish_reason)
