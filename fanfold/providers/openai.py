"""The OpenAI-compatible chat protocol, spoken directly: the SDK is several times slower."""

from contextlib import aclosing
from typing import Any

from yarl import URL

from fanfold.errors import Fault, ProviderError
from fanfold.providers.chat import Answer, ChatRequest, OnDelta
from fanfold.providers.model_settings import ModelSettings
from fanfold.providers.openai_endpoint import Endpoint, Reply
from fanfold.providers.openai_faults import ServerError, read_error
from fanfold.providers.openai_schemas import response_format
from fanfold.providers.openai_stream import Chunk, StreamedChoice, content_of, read_chunk
from fanfold.text import storable_text

_ENDED = frozenset({"stop", "eos", "eos_token", "end_turn", "stop_sequence"})
_CUT_OFF = frozenset({"length", "max_tokens", "model_length"})
_BROKEN_OFF = frozenset({"error", "abort", "insufficient_system_resource"})


class OpenAIProvider:
    def __init__(self, model: ModelSettings, key: str) -> None:
        self._endpoint = Endpoint(model, "chat/completions", key)
        self._fixed_fields = {"model": model.model, **server_options(self._endpoint.url)}
        self._output_cap = output_cap_name(self._endpoint.url)
        self._refused_schemas: list[dict[str, Any]] = []
        self._stream_fields = {"stream": True, "stream_options": {"include_usage": True}}

    async def complete(self, request: ChatRequest, on_delta: OnDelta | None = None) -> Answer:
        # Each further round drops an option that the server refused, so there are at most five.
        while True:
            body = self._body(request)
            if on_delta is None:
                outcome = await self._post(body)
            else:
                body |= self._stream_fields
                outcome = await self._stream(body, StreamedChoice(on_delta))
            if isinstance(outcome, Answer):
                return outcome
            if not self._learn_from(outcome, body):
                raise self._endpoint.refusal(outcome)

    async def close(self) -> None:
        await self._endpoint.close()

    def _body(self, request: ChatRequest) -> dict[str, Any]:
        body = {
            **self._fixed_fields,
            "messages": request.messages,
            self._output_cap: request.max_output_tokens,
        }
        if request.temperature is not None:
            body["temperature"] = request.temperature
        schema = request.output_schema
        if schema is not None and schema not in self._refused_schemas:
            body["response_format"] = response_format(schema)
        return body

    def _learn_from(self, error: ServerError, body: dict[str, Any]) -> bool:
        """Stop sending an option that the server refuses. True if `body` had one."""
        if "max_tokens" in body and error.refuses_max_tokens:
            self._output_cap = "max_completion_tokens"
            return True
        if "stream_options" in body and error.refuses_stream_options:
            self._stream_fields.pop("stream_options", None)
            return True
        if "stream" in body and error.refuses_streaming:
            self._stream_fields.clear()
            return True
        if "response_format" in body and error.refuses_schema:
            # Kept by schema: a server that refuses one may well take another.
            schema = body["response_format"]["json_schema"]["schema"]
            if schema not in self._refused_schemas:
                self._refused_schemas.append(schema)
            return True
        return False

    async def _post(self, body: dict[str, Any]) -> Answer | ServerError:
        reply = await self._endpoint.post(body)
        if isinstance(reply, ServerError):
            return reply
        try:
            choice = reply.body["choices"][0]
            if choice.get("error"):
                return read_error(200, reply.headers, choice)
            return self._answer(choice, reply.body.get("usage"))
        except (LookupError, TypeError, AttributeError):
            raise self._not_an_answer(reply) from None

    async def _stream(self, body: dict[str, Any], choice: StreamedChoice) -> Answer | ServerError:
        async with aclosing(self._endpoint.stream(body)) as replies:
            while True:
                try:
                    reply = await anext(replies, None)
                    chunk = self._chunk(reply) if isinstance(reply, Reply) else reply
                except ProviderError:
                    if not choice.finish_reason:
                        raise
                    break  # the answer is whole, and only its usage is lost
                if chunk is None:
                    break
                if isinstance(chunk, ServerError):
                    if choice.has_begun:
                        # Not to be sent again with fewer options: its text would be given twice.
                        raise self._endpoint.refusal(chunk)
                    return chunk
                choice.add(chunk)
        return self._answer(choice.finish(), choice.usage)

    def _chunk(self, reply: Reply) -> Chunk | ServerError:
        try:
            for choice in reply.body.get("choices") or ():
                if choice.get("error"):
                    return read_error(200, reply.headers, choice)
            return read_chunk(reply.body)
        except (LookupError, TypeError, AttributeError):
            raise self._not_an_answer(reply) from None

    def _not_an_answer(self, reply: Reply) -> ProviderError:
        return self._endpoint.error(
            Fault.TRANSIENT,
            f"sent something other than an answer: {self._endpoint.quote(reply.body)}",
        )

    def _answer(self, choice: dict[str, Any], usage: Any) -> Answer:
        reason = choice.get("finish_reason")
        if not reason or reason in _BROKEN_OFF:
            raise self._endpoint.error(
                Fault.TRANSIENT, f"broke off its answer (finish reason: {reason or 'none'})."
            )
        if reason not in _ENDED and reason not in _CUT_OFF:
            raise self._endpoint.error(
                Fault.REJECTED,
                f"withheld its answer (finish reason: {self._endpoint.quote(reason)}).",
            )
        message = choice["message"]
        if refusal := message.get("refusal"):
            raise self._endpoint.error(Fault.REJECTED, f"refused: {self._endpoint.quote(refusal)}")
        return Answer(
            storable_text(content_of(message)),
            _token_count(usage, "prompt_tokens"),
            _token_count(usage, "completion_tokens"),
            cut_off=reason in _CUT_OFF,
        )


def output_cap_name(url: URL) -> str:
    """OpenAI's newer models refuse the old name; Ollama ignores the new one without a word."""
    is_openai = (url.host or "").endswith((".openai.com", ".openai.azure.com"))
    return "max_completion_tokens" if is_openai else "max_tokens"


def server_options(url: URL) -> dict[str, Any]:
    if f".{url.host}".endswith(".openrouter.ai"):
        # Otherwise it cuts the middle out of a prompt that is too long.
        return {"plugins": [{"id": "context-compression", "enabled": False}]}
    return {}


def _token_count(usage: Any, name: str) -> int | None:
    count = usage.get(name) if isinstance(usage, dict) else None
    return count if type(count) is int and 0 <= count < 2**31 else None
