"""What every embedding provider takes and gives."""

from collections.abc import Sequence
from typing import Protocol

from fanfold.providers.model_settings import EmbeddingSettings

Vector = list[float]


class Embedder(Protocol):
    settings: EmbeddingSettings

    async def embed(self, texts: Sequence[str]) -> list[Vector]:
        """One attempt at a vector for each text. Every failure is a `ProviderError`."""

    async def close(self) -> None: ...
