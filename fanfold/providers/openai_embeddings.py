"""The OpenAI-compatible embeddings protocol."""

import asyncio
import math
from collections.abc import Sequence
from typing import Any

from fanfold.errors import Fault, ProviderError
from fanfold.providers.embeddings import Vector
from fanfold.providers.endpoint import Endpoint
from fanfold.providers.model_settings import EmbeddingSettings
from fanfold.providers.server_errors import ServerError

CONCURRENT_CALLS = 8


class OpenAIEmbedder:
    def __init__(self, settings: EmbeddingSettings, key: str) -> None:
        self.settings = settings
        self._endpoint = Endpoint(settings, "embeddings", key)
        self._failures = self._endpoint.failures
        self._turns = asyncio.Semaphore(CONCURRENT_CALLS)

    async def embed(self, texts: Sequence[str]) -> list[Vector]:
        async with self._turns:
            reply = await self._endpoint.post({"model": self.settings.model, "input": list(texts)})
        if isinstance(reply, ServerError):
            error = self._failures.refusal(reply)
            if error.fault is Fault.TOO_LONG:
                # That fault would be taken for news of the answering model's window.
                raise ProviderError(Fault.REJECTED, error.message, error.details)
            raise error
        try:
            return _vectors(reply.body["data"], len(texts))
        except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError):
            raise self._failures.error(
                Fault.TRANSIENT,
                "sent something other than a vector for each text: "
                + self._failures.quote(reply.body),
            ) from None

    async def close(self) -> None:
        await self._endpoint.close()


def _vectors(items: list[dict[str, Any]], count: int) -> list[Vector]:
    # Some servers answer out of order, and some leave out an index of 0, or every index.
    by_index = {item.get("index", place): item["embedding"] for place, item in enumerate(items)}
    vectors = [_of_unit_length(by_index[index]) for index in range(count)]
    if len(items) != count or len({len(vector) for vector in vectors}) > 1:
        raise ValueError
    return vectors


def _of_unit_length(vector: Vector) -> Vector:
    length = math.hypot(*vector)
    if not 0 < length < math.inf:
        raise ValueError
    return [value / length for value in vector]
