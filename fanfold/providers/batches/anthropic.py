"""Anthropic's Message Batches API."""

from collections.abc import AsyncGenerator, AsyncIterator, Mapping
from contextlib import aclosing
from typing import Any
from urllib.parse import quote

import anthropic
import httpx2
from anthropic.types.messages import MessageBatch

from fanfold.providers.anthropic import client_headers
from fanfold.providers.anthropic_messages import read_answer, request_body
from fanfold.providers.batches.protocol import CLOCK_SKEW_SECONDS, Progress, Result, Search, Stage
from fanfold.providers.batches.sdk import Line, json_lines
from fanfold.providers.chat import ChatRequest
from fanfold.providers.model_settings import ModelSettings
from fanfold.providers.server_errors import read_error
from fanfold.providers.wire import encode

ROUTE = "/v1/messages/batches"

# A batch has no metadata, so its name goes before the id of each request.
_REQUEST = b'{"custom_id":"%b-%b","params":%b}'
_UNFINISHED = {"expired": "expired", "canceled": "was cancelled"}


class Batches:
    def __init__(self, model: ModelSettings, key: str) -> None:
        assert model.base_url
        self._model = model
        self._line = Line(anthropic, model, key)
        base_url = model.base_url.removesuffix("/v1")
        self._client = anthropic.AsyncAnthropic(
            base_url=base_url, default_headers=client_headers(key), **self._line.client_options
        )
        self._batches = self._client.messages.batches

    def encode(self, request: ChatRequest) -> bytes:
        return encode(request_body(self._model, request))

    async def prepare(self, name: str, requests: Mapping[str, bytes]) -> bytes:
        parts = (_REQUEST % (name.encode(), id.encode(), body) for id, body in requests.items())
        return b'{"requests":[%b]}' % b",".join(parts)

    async def create(self, order: bytes) -> str:
        async with self._line.exchange():
            # Not `batches.create`, whose walk over every request would stall the event loop.
            return (await self._client.post(ROUTE, content=order, cast_to=MessageBatch)).id

    async def find(self, name: str, size: int, since: float) -> Search:
        """A batch shows its requests' ids only in its results, so a likely one is waited for."""
        earliest = since - CLOCK_SKEW_SECONDS
        latest = since + self._model.timeout_seconds + CLOCK_SKEW_SECONDS
        is_conclusive = True
        async with self._line.exchange():
            async for batch in self._batches.list(limit=100):  # the newest come first
                if batch.created_at.timestamp() < earliest:
                    break
                if batch.created_at.timestamp() > latest or _size(batch) != size:
                    continue
                if batch.processing_status != "ended":
                    is_conclusive = False
                elif await self._name_of(batch.id) == name:
                    return Search(batch.id)
        return Search(None, is_conclusive)

    async def look(self, remote_id: str) -> Progress:
        async with self._line.exchange():
            batch = await self._batches.retrieve(remote_id)
            return Progress(Stage.ENDED if batch.processing_status == "ended" else Stage.RUNNING)

    async def results(self, remote_id: str) -> AsyncIterator[tuple[str, Result]]:
        async with self._line.exchange(has_deadline=False):
            async for line in self._result_lines(remote_id):
                yield line["custom_id"].partition("-")[2], self._result(line["result"])

    async def cancel(self, remote_id: str) -> None:
        async with self._line.exchange():
            await self._batches.cancel(remote_id)

    async def close(self) -> None:
        await self._client.close()

    async def _name_of(self, remote_id: str) -> str | None:
        async with aclosing(self._result_lines(remote_id)) as lines:
            first = await anext(lines, None)
        return first and first["custom_id"].partition("-")[0]

    async def _result_lines(self, remote_id: str) -> AsyncGenerator[Any, None]:
        # Not `batches.results`, which takes the key to whatever address the batch names.
        route = f"{ROUTE}/{quote(remote_id, safe='')}/results"
        response: Any = await self._client.get(route, cast_to=httpx2.Response, stream=True)
        async with aclosing(response):
            async for line in json_lines(response.aiter_bytes()):
                yield line

    def _result(self, result: dict[str, Any]) -> Result:
        if result["type"] == "succeeded":
            return self._line.answer(read_answer, result["message"])
        if how := _UNFINISHED.get(result["type"]):
            return self._line.unfinished_item(how)
        return self._line.failed_item(read_error(200, {}, result.get("error")))


def _size(batch: MessageBatch) -> int:
    counts = batch.request_counts
    return counts.processing + counts.succeeded + counts.errored + counts.canceled + counts.expired
