"""OpenAI's batch API: a file of requests goes up, and a file each of answers and errors returns."""

from collections.abc import AsyncIterator, Mapping
from dataclasses import replace
from typing import Any

import openai
from openai.types import Batch

from fanfold.errors import Fault, ProviderError
from fanfold.providers.batches.protocol import CLOCK_SKEW_SECONDS, Progress, Result, Search, Stage
from fanfold.providers.batches.sdk import Line, json_lines
from fanfold.providers.chat import ChatRequest
from fanfold.providers.model_settings import ModelSettings
from fanfold.providers.openai_messages import read_answer, request_body
from fanfold.providers.server_errors import read_error
from fanfold.providers.wire import encode

ROUTE = "/v1/chat/completions"
NAME_KEY = "fanfold_batch"

_LINE = b'{"custom_id":"%b","method":"POST","url":"' + ROUTE.encode() + b'","body":%b}\n'
_UNFINISHED = {"batch_expired": "expired", "batch_cancelled": "was cancelled"}


class Batches:
    def __init__(self, model: ModelSettings, key: str) -> None:
        self._model = model
        self._line = Line(openai, model, key)
        self._client = openai.AsyncOpenAI(base_url=model.base_url, **self._line.client_options)
        # As in a direct call, the key alone says whose account it is.
        self._client.organization = self._client.project = None
        self._files, self._batches = self._client.files, self._client.batches

    def encode(self, request: ChatRequest) -> bytes:
        return encode(request_body(self._model, request))

    async def prepare(self, name: str, requests: Mapping[str, bytes]) -> bytes:
        content = b"".join(_LINE % (id.encode(), body) for id, body in requests.items())
        try:
            async with self._line.exchange(has_deadline=False):
                file = await self._files.create(file=(f"{name}.jsonl", content), purpose="batch")
                order = {"input_file_id": file.id, "endpoint": ROUTE, "completion_window": "24h"}
        except ProviderError as error:
            if error.details.get("status") not in (404, 405, 501):
                raise
            said = f"has no batch API at {self._model.base_url}. Leave --batch out."
            raise self._line.failures.error(Fault.MISCONFIGURED, said) from None
        return encode({**order, "metadata": {NAME_KEY: name}})

    async def create(self, order: bytes) -> str:
        async with self._line.exchange():
            return (await self._client.post("/batches", content=order, cast_to=Batch)).id

    async def find(self, name: str, size: int, since: float) -> Search:
        async with self._line.exchange():
            async for batch in self._batches.list(limit=100):  # the newest come first
                if (batch.metadata or {}).get(NAME_KEY) == name:
                    return Search(batch.id)
                if batch.created_at < since - CLOCK_SKEW_SECONDS:
                    break
        return Search(None)

    async def look(self, remote_id: str) -> Progress:
        async with self._line.exchange():
            batch = await self._batches.retrieve(remote_id)
            if batch.status == "failed":
                return Progress(Stage.ENDED, self._refusal(batch))
            if batch.status in ("completed", "expired", "cancelled"):
                return Progress(Stage.ENDED)
            return Progress(Stage.CHECKING if batch.status == "validating" else Stage.RUNNING)

    async def results(self, remote_id: str) -> AsyncIterator[tuple[str, Result]]:
        async with self._line.exchange(has_deadline=False):
            batch = await self._batches.retrieve(remote_id)
            for file_id in filter(None, (batch.output_file_id, batch.error_file_id)):
                async with self._files.with_streaming_response.content(file_id) as file:
                    async for line in json_lines(file.iter_bytes()):
                        yield line["custom_id"], self._result(line)

    async def cancel(self, remote_id: str) -> None:
        async with self._line.exchange():
            await self._batches.cancel(remote_id)

    async def close(self) -> None:
        await self._client.close()

    def _result(self, line: dict[str, Any]) -> Result:
        response, error = line.get("response"), line.get("error") or {}
        if how := _UNFINISHED.get(error.get("code", "")):
            return self._line.unfinished_item(how)
        if not response:
            return self._line.failed_item(read_error(200, {}, error))
        if response["status_code"] == 200:
            return self._line.answer(read_answer, response["body"])
        return self._line.failed_item(read_error(response["status_code"], {}, response["body"]))

    def _refusal(self, batch: Batch) -> ProviderError:
        causes = batch.errors.data if batch.errors else None
        if not causes:
            said_ = f"failed batch {batch.id}, and gave no reason."
            return self._line.failures.error(Fault.TRANSIENT, said_)
        said = read_error(400, {}, causes[0].to_dict())
        if causes[0].code == "token_limit_exceeded":  # the model's queue is full
            said = replace(said, status=429)
        return self._line.failures.refusal(said)
