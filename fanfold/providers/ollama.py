"""Ollama's own chat API. Unlike its OpenAI-compatible one, it can be told not to cut a prompt."""

import json
from typing import Any

from fanfold.errors import Fault
from fanfold.providers.chat import Answer, ChatRequest, Message, OnDelta
from fanfold.providers.endpoint import Endpoint
from fanfold.providers.model_settings import ModelSettings
from fanfold.providers.remote import Body, RemoteProvider
from fanfold.providers.sse import LineReader
from fanfold.providers.streamed_text import StreamedText
from fanfold.providers.wire import MISSHAPEN, arguments_object, token_count, tool_call
from fanfold.text import storable_text


class OllamaProvider(RemoteProvider):
    def __init__(self, model: ModelSettings, key: str) -> None:
        super().__init__(model, Endpoint(model, "api/chat", key, LineReader))

    def write(self, request: ChatRequest, streams: bool) -> Body:
        options: dict[str, Any] = {"num_predict": request.max_output_tokens}
        if self.model.context_window:
            options["num_ctx"] = self.model.context_window
        if request.temperature is not None:
            options["temperature"] = request.temperature
        body = {
            "model": self.model.model,
            "messages": _messages(request.messages),
            "stream": streams,
            "options": options,
            "truncate": False,  # or it drops what does not fit of the prompt
            "shift": False,  # or it drops the prompt's start as the answer grows
        }
        if request.output_schema is not None:
            body["format"] = request.output_schema
        if request.tools:
            body["tools"] = [{"type": "function", "function": tool} for tool in request.tools]
        return body

    def read(self, body: Any) -> Answer:
        try:
            answer = self._read(body)
        except MISSHAPEN:
            raise self.failures.not_an_answer(body) from None
        window = self.model.context_window
        if window and (answer.input_tokens or 0) >= window:
            # Builds that do not know `truncate` cut a prompt to exactly the window.
            said = f"filled its window of {window:,} tokens: its server cut the prompt."
            raise self.failures.error(Fault.TOO_LONG, said)
        return answer

    def assembly(self, on_delta: OnDelta) -> "_StreamedMessage":
        return _StreamedMessage(on_delta)

    def _read(self, body: dict[str, Any]) -> Answer:
        message, reason = body["message"], _finish_reason(body)
        if reason not in ("stop", "length"):
            raise self.failures.broken_off(reason)
        answer = Answer(
            storable_text(message.get("content", "")),
            token_count(body, "prompt_eval_count"),
            token_count(body, "eval_count"),
            cut_off=reason == "length",
        )
        if not answer.cut_off:
            answer.tool_calls = [
                tool_call(call.get("id"), call["function"]["name"], call["function"]["arguments"])
                for call in message.get("tool_calls") or ()
            ]
        if answer.tool_calls and message.get("thinking"):
            answer.signed = {"ollama": json.dumps(message["thinking"])}
        return answer


class _StreamedMessage:
    def __init__(self, on_delta: OnDelta) -> None:
        self.finish_reason = ""
        self._text = StreamedText(on_delta)
        self._thinking = StreamedText(on_delta, is_thinking=True)
        self._calls: list[Any] = []
        self._last_line: Body = {}

    def add(self, event: Any) -> None:
        message = event["message"]
        self._thinking.add(message.get("thinking", ""))
        self._text.add(message.get("content", ""))
        self._calls += message.get("tool_calls") or ()
        if not self.finish_reason:
            self.finish_reason, self._last_line = _finish_reason(event), event

    def finish(self) -> Body:
        thinking, content = self._thinking.finish(), self._text.finish()
        message = {"thinking": thinking, "content": content, "tool_calls": self._calls}
        return {**self._last_line, "message": message}


def _finish_reason(body: dict[str, Any]) -> str:
    return str(body.get("done_reason") or "") if body.get("done") else ""


def _messages(messages: list[Message]) -> list[dict[str, Any]]:
    written = []
    tool_names: dict[str, str] = {}
    for message in messages:
        fields: dict[str, Any] = {"role": message["role"], "content": message["content"]}
        if calls := message.get("tool_calls"):
            tool_names = {call["id"]: call["name"] for call in calls}
            fields["tool_calls"] = [
                {"id": c["id"], "function": {"name": c["name"], "arguments": arguments_object(c)}}
                for c in calls
            ]
        if thinking := message.get("signed", {}).get("ollama"):
            fields["thinking"] = json.loads(thinking)
        if call_id := message.get("tool_call_id"):
            fields |= {"tool_call_id": call_id, "tool_name": tool_names[call_id]}
        written.append(fields)
    return written
