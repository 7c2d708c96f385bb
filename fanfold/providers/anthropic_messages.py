"""The bodies of Anthropic's Messages API: a request, an answer and an error. No network."""

import json
from typing import Any

from fanfold.errors import ProviderError
from fanfold.providers.anthropic_schemas import output_format
from fanfold.providers.chat import Answer, ChatRequest, Message
from fanfold.providers.failures import Failures
from fanfold.providers.model_settings import ModelSettings
from fanfold.providers.server_errors import read_error
from fanfold.providers.wire import MISSHAPEN, arguments_object, token_count, tool_call
from fanfold.text import storable_text

API_VERSION = "2023-06-01"
"""The SDK's default, 2026-10-21, refuses a temperature even for the models that take one."""

_ENDED = frozenset({"end_turn", "stop_sequence", "tool_use"})
_CUT_OFF = frozenset({"max_tokens", "model_context_window_exceeded", "pause_turn"})
_THINKING = frozenset({"thinking", "redacted_thinking"})
_INPUT_COUNTS = ("input_tokens", "cache_read_input_tokens", "cache_creation_input_tokens")


def request_body(model: ModelSettings, request: ChatRequest) -> dict[str, Any]:
    body: dict[str, Any] = {
        "model": model.model,
        "max_tokens": request.max_output_tokens,
        "messages": _turns(request.messages),
    }
    if system := "\n\n".join(m["content"] for m in request.messages if m["role"] == "system"):
        body["system"] = system
    if request.temperature is not None:
        body["temperature"] = request.temperature
    if request.output_schema is not None and (format := output_format(request.output_schema)):
        body["output_config"] = {"format": format}
    if request.tools:
        body["tools"] = [
            {"name": t["name"], "description": t["description"], "input_schema": t["parameters"]}
            for t in request.tools
        ]
    return body


def read_answer(body: Any, failures: Failures) -> Answer:
    """Raises `ProviderError` unless the body is an answer that the model finished."""
    try:
        if body.get("error"):
            raise read_failure(200, body, failures)
        return _answer(body, failures)
    except MISSHAPEN:
        raise failures.not_an_answer(body) from None


def read_failure(status: int, body: Any, failures: Failures) -> ProviderError:
    """Give 200 as the status of an error that came without one: its type then stands for it."""
    return failures.refusal(read_error(status, {}, body))


def _turns(messages: list[Message]) -> list[dict[str, Any]]:
    turns: list[dict[str, Any]] = []
    results: list[dict[str, Any]] = []
    for message in messages:
        if message["role"] == "tool":
            if not results:  # the results of one turn's calls must share one message
                turns.append({"role": "user", "content": results})
            call_id, content = message["tool_call_id"], message["content"]
            results.append({"type": "tool_result", "tool_use_id": call_id, "content": content})
        elif message["role"] != "system":
            results = []
            turns.append({"role": message["role"], "content": _content(message)})
    return turns


def _content(message: Message) -> Any:
    if signed := message.get("signed", {}).get("anthropic"):
        return json.loads(signed)
    if "tool_calls" not in message:
        return message["content"]
    text = [{"type": "text", "text": message["content"]}] if message["content"].strip() else []
    calls = [
        {"type": "tool_use", "id": c["id"], "name": c["name"], "input": arguments_object(c)}
        for c in message["tool_calls"]
    ]
    return [*text, *calls]


def _answer(body: dict[str, Any], failures: Failures) -> Answer:
    blocks, reason, usage = body["content"], body.get("stop_reason"), body.get("usage")
    if not reason:
        raise failures.broken_off(reason)
    if reason not in _ENDED and reason not in _CUT_OFF:
        explanation = (body.get("stop_details") or {}).get("explanation")
        raise failures.withheld(f"{reason}, {explanation}" if explanation else reason)
    answer = Answer(
        storable_text("".join(block["text"] for block in blocks if block["type"] == "text")),
        token_count(usage, *_INPUT_COUNTS),
        token_count(usage, "output_tokens"),
        cut_off=reason in _CUT_OFF,
    )
    if not answer.cut_off:
        uses = (block for block in blocks if block["type"] == "tool_use")
        answer.tool_calls = [tool_call(use["id"], use["name"], use["input"]) for use in uses]
    if answer.tool_calls and any(block["type"] in _THINKING for block in blocks):
        # The whole turn, since thinking must return in its place among the other blocks.
        answer.signed = {"anthropic": json.dumps(blocks)}
    return answer
