"""Google's Gemini API, through its SDK."""

from collections.abc import AsyncGenerator
from contextvars import ContextVar
from typing import Any

import httpx2
from google.genai import errors, types
from google.genai.client import Client, DebugConfig

from fanfold.errors import Fault
from fanfold.providers.chat import Answer, ChatRequest, OnDelta
from fanfold.providers.endpoint import Reply, read_reply
from fanfold.providers.gemini_messages import finish_reason, parts_of, read_answer, request_body
from fanfold.providers.model_settings import ModelSettings
from fanfold.providers.remote import Body, RemoteProvider
from fanfold.providers.sdk_transport import NO_KEY, TIMEOUT, SdkTransport, tls_context
from fanfold.providers.server_errors import ServerError, read_error
from fanfold.providers.streamed_text import give
from fanfold.providers.wire import MISSHAPEN, decode, encode

_responses: ContextVar[list[httpx2.Response]] = ContextVar("responses")
"""The SDK hides a call's response, and leaves it open if its stream is not read to the end."""


class GeminiProvider(RemoteProvider):
    def __init__(self, model: ModelSettings, key: str) -> None:
        super().__init__(model, _Transport(model, key))
        self._shows_thoughts = True

    def write(self, request: ChatRequest, streams: bool) -> Body:
        body = request_body(request)
        if streams and self._shows_thoughts:
            body["config"]["thinkingConfig"] = {"includeThoughts": True}
        return body

    def read(self, body: Any) -> Answer:
        return read_answer(body, self.failures)

    def assembly(self, on_delta: OnDelta) -> "_StreamedCandidate":
        return _StreamedCandidate(on_delta)

    def learn_from(self, error: ServerError, body: Body) -> bool:
        if "thinkingConfig" in body["config"] and error.refuses_thoughts:
            self._shows_thoughts = False
            return True
        return False


class _StreamedCandidate:
    def __init__(self, on_delta: OnDelta) -> None:
        self.finish_reason = ""
        self._on_delta = on_delta
        self._parts: list[dict[str, Any]] = []
        self._usage: Any = None

    def add(self, event: Any) -> None:
        for part in parts_of(event):
            give(self._on_delta, part.get("text", ""), is_thinking=bool(part.get("thought")))
            if part != {"text": ""}:
                self._parts.append(part)
        self.finish_reason = finish_reason(event) or self.finish_reason
        if self.finish_reason:  # earlier counts are only those so far
            self._usage = event.get("usageMetadata") or self._usage

    def finish(self) -> Body:
        candidate = {"content": {"parts": self._parts}, "finishReason": self.finish_reason}
        return {"candidates": [candidate], "usageMetadata": self._usage}


class _Transport(SdkTransport):
    def __init__(self, model: ModelSettings, key: str) -> None:
        super().__init__(model, key)
        self.http.event_hooks = {"request": [_limit_connecting], "response": [_keep]}
        self._model_name = model.model
        # Each of these would otherwise come from the environment, and Vertex asks Google Cloud's
        # metadata server for credentials.
        self._client = Client(
            vertexai=False,
            api_key=key or NO_KEY,
            debug_config=DebugConfig(client_mode=None),
            http_options=types.HttpOptions(
                base_url=model.base_url,
                api_version="v1beta",
                retry_options=types.HttpRetryOptions(attempts=1),
                httpx_async_client=self.http,
                client_args={"trust_env": False, "verify": tls_context()},
                async_client_args={"ssl": tls_context()},
            ),
        )

    async def exchange(
        self, body: Body, streams: bool
    ) -> AsyncGenerator[Reply | ServerError, None]:
        seen: list[httpx2.Response] = []
        _responses.set(seen)
        models = self._client.aio.models
        try:
            # By way of JSON, which replaces the halves of surrogate pairs.
            arguments = decode(encode(body)) | {"model": self._model_name}
            arguments["config"]["automaticFunctionCalling"] = {"disable": True}
            if streams:
                async for chunk in await models.generate_content_stream(**arguments):
                    yield Reply(_as_sent(chunk), seen[0].headers)
            else:
                arguments["config"]["shouldReturnHttpResponse"] = True
                await models.generate_content(**arguments)
                yield read_reply(200, seen[0].headers, seen[0].content)
        except (errors.APIError, ValueError, *MISSHAPEN) as error:
            if not seen:
                said = f"cannot be sent this request: {self.failures.quote(error)}"
                raise self.failures.error(Fault.REJECTED, said, unbilled=True) from None
            if seen[0].status_code != 200:
                yield read_reply(seen[0].status_code, seen[0].headers, await seen[0].aread())
            elif isinstance(error, errors.APIError):
                yield read_error(200, seen[0].headers, error.details)
            else:
                raise self.failures.not_an_answer(error) from None
        finally:
            while seen:
                await seen.pop().aclose()

    async def close(self) -> None:
        self._client.close()
        await super().close()


async def _keep(response: httpx2.Response) -> None:
    _responses.get().append(response)


async def _limit_connecting(request: httpx2.Request) -> None:
    request.extensions["timeout"] = TIMEOUT.as_dict()  # the SDK replaces the client's own


def _as_sent(chunk: types.GenerateContentResponse) -> Body:
    fields = {"candidates", "prompt_feedback", "usage_metadata"}
    return chunk.model_dump(mode="json", by_alias=True, exclude_none=True, include=fields)
