"""The bodies of OpenAI's chat protocol: a request, an answer and an error. No network."""

from functools import cache
from typing import Any

from yarl import URL

from fanfold.errors import Fault, ProviderError
from fanfold.providers.chat import Answer, ChatRequest, Message
from fanfold.providers.failures import Failures
from fanfold.providers.model_settings import ModelSettings
from fanfold.providers.openai_schemas import response_format
from fanfold.providers.server_errors import read_error
from fanfold.providers.wire import MISSHAPEN, decode, encode, token_count, tool_call
from fanfold.text import storable_text

_ENDED = frozenset(
    {"stop", "eos", "eos_token", "end_turn", "stop_sequence", "tool_calls", "function_call"}
)
_CUT_OFF = frozenset({"length", "max_tokens", "model_length"})
_BROKEN_OFF = frozenset({"error", "abort", "insufficient_system_resource"})


def request_body(model: ModelSettings, request: ChatRequest) -> dict[str, Any]:
    host = _dotted_host(model.base_url)
    # OpenAI's newer models refuse the old name; Ollama ignores the new one without a word.
    is_openai = host.endswith((".openai.com", ".openai.azure.com"))
    body: dict[str, Any] = {
        "model": model.model,
        "messages": [_message(message) for message in request.messages],
        "max_completion_tokens" if is_openai else "max_tokens": request.max_output_tokens,
    }
    if host.endswith(".openrouter.ai"):
        # Otherwise it cuts the middle out of a prompt that is too long.
        body["plugins"] = [{"id": "context-compression", "enabled": False}]
    if request.temperature is not None:
        body["temperature"] = request.temperature
    if request.output_schema is not None:
        body["response_format"] = response_format(request.output_schema)
    if request.tools:
        body["tools"] = [{"type": "function", "function": tool} for tool in request.tools]
    return body


def read_answer(body: Any, failures: Failures) -> Answer:
    """Raises `ProviderError` unless the body is an answer that the model finished."""
    try:
        choice = body if body.get("error") else body["choices"][0]
        if choice.get("error"):
            raise read_failure(200, choice, failures)
        return _answer(choice, body.get("usage"), failures)
    except MISSHAPEN:
        raise failures.not_an_answer(body) from None


def read_failure(status: int, body: Any, failures: Failures) -> ProviderError:
    """Give 200 as the status of an error that came without one."""
    return failures.refusal(read_error(status, {}, body))


def content_of(message: dict[str, Any]) -> str:
    content = message.get("content") or ""
    if isinstance(content, str):
        return content
    return "".join(part["text"] for part in content if part["type"] == "text")


@cache
def _dotted_host(base_url: str | None) -> str:
    return f".{URL(base_url or '').raw_host}"


def _message(message: Message) -> Any:
    if "tool_calls" not in message:
        return message
    signed = message.get("signed", {}).get("openai")
    extras = decode(signed.encode()) if signed else {}
    calls = [
        {
            "id": call["id"],
            "type": "function",
            "function": {"name": call["name"], "arguments": call["arguments"]},
            **extras.get(call["id"], {}),
        }
        for call in message["tool_calls"]
    ]
    return {"role": "assistant", "content": message["content"] or None, "tool_calls": calls}


def _answer(choice: dict[str, Any], usage: Any, failures: Failures) -> Answer:
    reason = choice.get("finish_reason")
    if not reason or reason in _BROKEN_OFF:
        raise failures.broken_off(reason)
    if reason not in _ENDED and reason not in _CUT_OFF:
        raise failures.withheld(reason)
    message = choice["message"]
    if refusal := message.get("refusal"):
        raise failures.error(Fault.REJECTED, f"refused: {failures.quote(refusal)}")
    answer = Answer(
        storable_text(content_of(message)),
        token_count(usage, "prompt_tokens"),
        token_count(usage, "completion_tokens"),
        cut_off=reason in _CUT_OFF,
    )
    # Not by the finish reason: some servers end a turn of tool calls with "stop".
    if message.get("tool_calls") and not answer.cut_off:
        _add_tool_calls(answer, message["tool_calls"])
    return answer


def _add_tool_calls(answer: Answer, calls: list[dict[str, Any]]) -> None:
    extras = {}
    for given in calls:
        function = given["function"]
        call = tool_call(given.get("id"), function["name"], function.get("arguments"))
        answer.tool_calls.append(call)
        if given.get("extra_content"):  # where Gemini's compatible endpoint puts its signature
            extras[call["id"]] = {"extra_content": given["extra_content"]}
    if extras:
        answer.signed = {"openai": encode(extras).decode()}
