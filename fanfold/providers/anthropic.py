"""Anthropic's Messages API, through its SDK."""

import os
from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Any

import anthropic
import httpx2

from fanfold.providers.anthropic_messages import API_VERSION, read_answer, request_body
from fanfold.providers.anthropic_stream import StreamedMessage
from fanfold.providers.chat import Answer, ChatRequest, OnDelta
from fanfold.providers.endpoint import Reply, read_event, read_reply
from fanfold.providers.model_settings import ModelSettings
from fanfold.providers.remote import Body, RemoteProvider
from fanfold.providers.sdk_transport import NO_KEY, TIMEOUT, SdkTransport
from fanfold.providers.server_errors import ServerError
from fanfold.providers.sse import EventReader
from fanfold.providers.wire import encode


class AnthropicProvider(RemoteProvider):
    def __init__(self, model: ModelSettings, key: str) -> None:
        super().__init__(model, _Transport(model, key))

    def write(self, request: ChatRequest, streams: bool) -> Body:
        body = request_body(self.model, request)
        return body | {"stream": True} if streams else body

    def read(self, body: Any) -> Answer:
        return read_answer(body, self.failures)

    def assembly(self, on_delta: OnDelta) -> StreamedMessage:
        return StreamedMessage(on_delta)


class _Transport(SdkTransport):
    def __init__(self, model: ModelSettings, key: str) -> None:
        super().__init__(model, key)
        self._client = anthropic.AsyncAnthropic(
            api_key=key or NO_KEY,
            base_url=model.base_url,
            http_client=self.http,
            timeout=TIMEOUT,
            max_retries=0,
            default_headers=client_headers(key or NO_KEY),
            open_telemetry=False,
        )

    async def exchange(
        self, body: Body, streams: bool
    ) -> AsyncGenerator[Reply | ServerError, None]:
        try:
            async with aclosing(await self._send(body, streams)) as response:
                if response.status_code != 200 or not streams:
                    yield read_reply(response.status_code, response.headers, await response.aread())
                    return
                reader = EventReader()
                async for received in response.aiter_bytes():
                    for event in reader.feed(received):
                        yield read_event(event, response.headers)
                for event in reader.finish():
                    yield read_event(event, response.headers)
        except anthropic.APIConnectionError as error:
            raise self.unreachable(error.__cause__ or error) from None

    async def _send(self, body: Body, streams: bool) -> httpx2.Response:
        try:
            # Not `messages.create`: it takes no temperature, and batches share this very body.
            return await self._client.post(
                "/v1/messages", cast_to=httpx2.Response, content=encode(body), stream=streams
            )
        except anthropic.APIStatusError as error:
            return error.response


def client_headers(key: str) -> dict[str, Any]:
    """The `default_headers` for a client that sends the bodies of `anthropic_messages`."""
    # Compatible servers look for the key under one name or the other.
    own = {"anthropic-version": API_VERSION, "x-api-key": key, "authorization": f"Bearer {key}"}
    # The SDK adds the headers in this variable, which may hold another account's credentials.
    lines = os.environ.get("ANTHROPIC_CUSTOM_HEADERS", "").split("\n")
    ambient = [line.partition(":")[0].strip() for line in lines if ":" in line]
    return {name: own.get(name.lower(), anthropic.omit) for name in ambient} | own
