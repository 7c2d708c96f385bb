"""The bodies of Gemini's generateContent: a request and an answer. No network."""

import json
from typing import Any

from fanfold.providers.chat import Answer, ChatRequest, Message, ToolCall
from fanfold.providers.failures import Failures
from fanfold.providers.wire import (
    MADE_UP_ID_PREFIX,
    MISSHAPEN,
    arguments_object,
    token_count,
    tool_call,
)
from fanfold.text import storable_text

_BROKEN_OFF = frozenset(
    {"FINISH_REASON_UNSPECIFIED", "OTHER", "MALFORMED_RESPONSE"}
    | {"MALFORMED_FUNCTION_CALL", "UNEXPECTED_TOOL_CALL", "TOO_MANY_TOOL_CALLS"}
)


def request_body(request: ChatRequest) -> dict[str, Any]:
    """As the SDK takes it: `contents`, and everything else in `config`."""
    config: dict[str, Any] = {"maxOutputTokens": request.max_output_tokens}
    if system := "\n\n".join(m["content"] for m in request.messages if m["role"] == "system"):
        config["systemInstruction"] = {"parts": [{"text": system}]}
    if request.temperature is not None:
        config["temperature"] = request.temperature
    if request.output_schema is not None:
        config["responseMimeType"] = "application/json"
        config["responseJsonSchema"] = request.output_schema
    if request.tools:
        declarations = [
            {
                "name": tool["name"],
                "description": tool["description"],
                "parametersJsonSchema": tool["parameters"],
            }
            for tool in request.tools
        ]
        config["tools"] = [{"functionDeclarations": declarations}]
    return {"contents": _contents(request.messages), "config": config}


def read_answer(body: Any, failures: Failures) -> Answer:
    """Raises `ProviderError` unless the body is an answer that the model finished."""
    try:
        return _answer(body, failures)
    except MISSHAPEN:
        raise failures.not_an_answer(body) from None


def finish_reason(body: dict[str, Any]) -> str:
    """A prompt that is blocked gets no candidate, and its reason stands in for one's."""
    if blocked := (body.get("promptFeedback") or {}).get("blockReason"):
        return f"prompt blocked, {blocked}"
    return str(_candidate(body).get("finishReason") or "")


def parts_of(body: dict[str, Any]) -> list[dict[str, Any]]:
    return (_candidate(body).get("content") or {}).get("parts") or []


def _candidate(body: dict[str, Any]) -> Any:
    return (body.get("candidates") or [{}])[0]


def _contents(messages: list[Message]) -> list[dict[str, Any]]:
    contents: list[dict[str, Any]] = []
    calls: dict[str, ToolCall] = {}
    results: list[dict[str, Any]] = []
    for message in messages:
        if message["role"] == "tool":
            if not results:  # the results of one turn's calls must share one message
                contents.append({"role": "user", "parts": results})
            call, response = calls[message["tool_call_id"]], {"output": message["content"]}
            results.append({"functionResponse": {**_naming(call), "response": response}})
        elif message["role"] != "system":
            results = []
            calls = {call["id"]: call for call in message.get("tool_calls", ())}
            role = "model" if message["role"] == "assistant" else "user"
            contents.append({"role": role, "parts": _parts(message)})
    return contents


def _parts(message: Message) -> Any:
    if signed := message.get("signed", {}).get("gemini"):
        return json.loads(signed)
    calls = [
        {"functionCall": {**_naming(call), "args": arguments_object(call)}}
        for call in message.get("tool_calls", ())
    ]
    return [{"text": message["content"]}, *calls] if message["content"] or not calls else calls


def _naming(call: ToolCall) -> dict[str, str]:
    if call["id"].startswith(MADE_UP_ID_PREFIX):
        return {"name": call["name"]}
    return {"name": call["name"], "id": call["id"]}


def _answer(body: dict[str, Any], failures: Failures) -> Answer:
    reason, parts, usage = finish_reason(body), parts_of(body), body.get("usageMetadata")
    if not reason or reason in _BROKEN_OFF:
        raise failures.broken_off(reason)
    if reason not in ("STOP", "MAX_TOKENS"):
        raise failures.withheld(reason)
    text = "".join(part.get("text", "") for part in parts if not part.get("thought"))
    read = token_count(usage, "promptTokenCount", "toolUsePromptTokenCount")
    written = token_count(usage, "candidatesTokenCount", "thoughtsTokenCount")
    if written is None and read is not None and not parts:
        written = 0  # a count of zero is left out
    answer = Answer(storable_text(text), read, written, cut_off=reason == "MAX_TOKENS")
    if not answer.cut_off:
        calls = (part["functionCall"] for part in parts if "functionCall" in part)
        answer.tool_calls = [tool_call(c.get("id"), c["name"], c.get("args")) for c in calls]
    if answer.tool_calls and any("thoughtSignature" in part for part in parts):
        # The whole turn, since a signature must return on the part that it came with.
        answer.signed = {"gemini": json.dumps(parts)}
    return answer
