"""Follows one batch to its end, stores its results, and hands them to the calls that wait."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from executors.halts import Halts
from executors.tasks import Brief
from fanfold.config import ModelSettings
from fanfold.errors import Fault, JobError, ProviderError
from fanfold.jobs import Status
from fanfold.logs import log
from fanfold.providers.batches.protocol import BatchApi, Result, Stage
from fanfold.settings import Settings
from fanfold.store import batches
from fanfold.store.batches import StoredBatch
from fanfold.store.database import Database, patiently

RESULTS_PER_QUERY = 500
QUICK_POLLS = 4
"""The pause between polls doubles so many times, until it is `batch_poll_seconds`."""
OUTAGE_PATIENCE_SECONDS = 6 * 3600

NO_ROOM = "no_room"
"""In an error's details: the batch as a whole was more than the provider takes just now."""

InBackground = Callable[[Coroutine[Any, Any, None]], None]
"""Runs a chore until the executor leaves the run. If it fails, the run breaks down."""


class Surroundings(NamedTuple):
    db: Database
    brief: Brief
    settings: Settings
    halts: Halts
    in_background: InBackground
    is_closing: Callable[[], bool]


class Follower:
    def __init__(self, around: Surroundings, model: ModelSettings, api: BatchApi, name: str):
        self.waiting: dict[str, asyncio.Future[Result]] = {}
        self.checked = asyncio.Event()
        """Set when it is known whether the provider had room, or will not be known soon."""
        self.found_no_room = False
        self._around = around
        self._db = around.db
        self._model = model
        self._api = api
        self._name = name

    async def run(self, refusal: ProviderError | None = None) -> None:
        """Returns when nobody waits any more. `refusal` is why the batch was never created."""
        if refusal:
            await self._end(await self._read(), refusal)
        await self._poll_until_ended()
        self.checked.set()
        run_id, writer = self._around.brief.run_id, self._around.brief.writer
        while ids := list(islice(self.waiting, RESULTS_PER_QUERY)):
            take = partial(batches.take_results, self._db, run_id, writer, ids)
            results = await patiently(partial(take, is_capped=self._around.brief.is_capped))
            for id in ids:
                if not (future := self.waiting.pop(id)).done():
                    future.set_result(results[id])

    async def _poll_until_ended(self) -> None:
        """No error reaches the calls: they would be sent again, while the batch may be running."""
        slowest = self._around.settings.batch_poll_seconds
        pause, last_heard = slowest / 2**QUICK_POLLS, time.monotonic()
        while not (batch := await self._read()).is_ended:
            try:
                if await self._poll(batch):
                    return
                last_heard = time.monotonic()
            except ProviderError as error:
                self._note_outage(batch, error, time.monotonic() - last_heard)
            await asyncio.sleep(pause)
            pause = min(2 * pause, slowest)

    async def _poll(self, batch: StoredBatch) -> bool:
        """Returns whether the batch has ended."""
        if batch.remote_id is None:
            self.checked.set()
            return await self._search(batch)
        progress = await self._api.look(batch.remote_id)
        if progress.stage is Stage.RUNNING:
            self.checked.set()
        if progress.stage is not Stage.ENDED:
            return False
        await self._download(batch.remote_id)
        said = f'Model "{batch.model}" gave no result for this request in batch {batch.remote_id}.'
        await self._end(batch, progress.refusal or ProviderError(Fault.TRANSIENT, said))
        return True

    async def _search(self, batch: StoredBatch) -> bool:
        """The batch was about to be sent, and no reply was stored. Did it arrive?"""
        may_yet_arrive = time.time() < batch.created_at + self._model.timeout_seconds
        search = await self._api.find(batch.name, batch.size, batch.created_at)
        if search.remote_id:
            await patiently(partial(batches.note_remote_id, self._db, batch.name, search.remote_id))
        if search.remote_id or may_yet_arrive or not search.is_conclusive:
            return False
        said = f'A batch for model "{batch.model}" never reached its provider.'
        await self._end(batch, ProviderError(Fault.TRANSIENT, said, unbilled=True))
        return True

    async def _download(self, remote_id: str) -> None:
        results: dict[str, Result] = {}
        async for id, result in self._api.results(remote_id):
            results[id] = result
            if len(results) == RESULTS_PER_QUERY:
                await patiently(partial(batches.keep_results, self._db, self._name, results))
                results = {}
        await patiently(partial(batches.keep_results, self._db, self._name, results))

    async def _end(self, batch: StoredBatch, error: ProviderError) -> None:
        """`error` is for the items that have no result of their own."""
        if error.fault is Fault.SLOW_DOWN or (error.fault is Fault.TOO_LONG and batch.size > 1):
            self.found_no_room = True
            details = {**error.details, NO_ROOM: True}
            error = ProviderError(Fault.SLOW_DOWN, error.message, details, unbilled=True)
        run_id = self._around.brief.run_id
        await patiently(partial(batches.end_batch, self._db, run_id, batch.name, error))

    async def _read(self) -> StoredBatch:
        return await patiently(partial(batches.read_batch, self._db, self._name))

    def _note_outage(self, batch: StoredBatch, error: ProviderError, seconds: float) -> None:
        about = {"run_id": self._around.brief.run_id, "batch_id": batch.remote_id}
        log.warning("batch_poll_failed", **about, cause=error.message)
        self._around.halts.consider(error)
        if seconds > OUTAGE_PATIENCE_SECONDS:
            message = f"No news of a batch for {seconds / 3600:.0f} hours. {error.message}"
            self._around.halts.halt(Status.PAUSED, JobError(error.type, message, error.details))
