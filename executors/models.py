"""What an executor keeps for each model between runs: connections, weights, limits, window."""

import asyncio

from context_tiers.budget import Window
from context_tiers.counting import token_counter
from executors.rates.keeper import RateKeeper
from executors.shares import ShareKeeper
from fanfold import ids
from fanfold.config import EmbeddingSettings, ModelSettings
from fanfold.providers import open_embedder, open_provider
from fanfold.providers.embeddings import Embedder
from fanfold.store.database import Database


class Model:
    def __init__(self, settings: ModelSettings, window: Window, db: Database, holder: str) -> None:
        self.settings = settings
        self.window = window
        self.provider = open_provider(settings)
        self.rates = RateKeeper(db, settings)
        self.gate = self.rates.gate
        self.answers = 0
        """Calls that succeeded here."""
        limit = settings.max_concurrency
        key = ids.place(settings.name, settings.base_url or "", settings.model, str(limit))
        self._share = ShareKeeper(db, key, limit, holder, self.gate)

    async def close(self) -> None:
        self.rates.close()
        await self._share.close()
        await self.provider.close()


class Models:
    def __init__(self, db: Database, executor: str) -> None:
        self._db = db
        self._executor = executor
        self._open: dict[ModelSettings, Model] = {}
        self._embedders: dict[EmbeddingSettings, Embedder] = {}

    async def open(self, settings: ModelSettings) -> Model:
        if settings not in self._open:
            window = Window(settings, await asyncio.to_thread(token_counter, settings))
            if settings not in self._open:  # another run may have opened it meanwhile
                # Settings that differ in a detail share a limit, and each holds its own share.
                holder = f"{self._executor}/{len(self._open)}"
                self._open[settings] = Model(settings, window, self._db, holder)
        return self._open[settings]

    def embedder(self, settings: EmbeddingSettings) -> Embedder:
        if settings not in self._embedders:
            self._embedders[settings] = open_embedder(settings)
        return self._embedders[settings]

    async def close(self) -> None:
        await asyncio.gather(*(model.close() for model in self._open.values()))
        await asyncio.gather(*(embedder.close() for embedder in self._embedders.values()))
