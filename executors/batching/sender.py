"""Gathers a run's calls to one model, and sends them as batches, one after another."""

import asyncio
import secrets
import time
from collections import deque
from collections.abc import Awaitable
from dataclasses import dataclass
from functools import partial

from executors.batching.follower import Follower, Surroundings
from executors.purse import Hold
from fanfold.config import ModelSettings
from fanfold.errors import ProviderError
from fanfold.logs import log
from fanfold.providers.batches.protocol import MOST_BYTES, MOST_REQUESTS, BatchApi, Result
from fanfold.store import batches
from fanfold.store.batches import Item
from fanfold.store.database import patiently

BULK_CALLS = 10
"""So many waiting calls, or jobs left in a step, are worth the wait for a batch."""
MOST_GATHERING_ROUNDS = 60
ROOM_PATIENCE_SECONDS = 25 * 3600
"""Whatever filled the provider's queue has expired by then."""


@dataclass(slots=True)
class Entry:
    item: Item
    step: int
    body: bytes
    hold: Hold
    result: "asyncio.Future[Result]"


class NotBulkError(Exception):
    """The call was not sent, and should be made directly."""


class Sender:
    def __init__(self, around: Surroundings, model: ModelSettings, api: BatchApi) -> None:
        self.api = api
        self.sending = asyncio.Lock()
        """Held until the id of the batch that is on its way has been stored."""
        self._around = around
        self._model = model
        self._queue: deque[Entry] = deque()
        self._joined = asyncio.Event()
        self._followers: dict[str, Follower] = {}
        self._most_requests = MOST_REQUESTS
        self._full_since: float | None = None

    @property
    def expects_room(self) -> bool:
        since = self._full_since
        return since is None or time.monotonic() - since < ROOM_PATIENCE_SECONDS

    def send(self, item: Item, step: int, body: bytes, hold: Hold) -> Awaitable[Result]:
        if len(body) > MOST_BYTES:
            raise NotBulkError
        entry = Entry(item, step, body, hold, asyncio.get_running_loop().create_future())
        self._queue.append(entry)
        self._joined.set()
        return entry.result

    def wait_for(self, batch: str, item_id: str) -> Awaitable[Result]:
        """The result of an item that was sent before, by any executor."""
        follower = self._followers.get(batch) or self._follow(batch)
        result = follower.waiting[item_id] = asyncio.get_running_loop().create_future()
        return result

    async def run(self) -> None:
        try:
            while True:
                if not self._queue:
                    await self._joined.wait()
                await self._gather()
                await self._turn_away_stragglers()
                if self._around.is_closing():
                    self._queue.clear()  # their jobs are about to be interrupted
                if entries := next_batch(self._queue, self._most_requests, MOST_BYTES):
                    async with self.sending:
                        follower = await self._submit(entries)
                    size, entries = len(entries), []
                    await self._pace(follower, size)
        finally:
            await self.api.close()

    async def _gather(self) -> None:
        """Wait until calls have stopped coming."""
        for _ in range(MOST_GATHERING_ROUNDS):
            if not self._joined.is_set():
                return
            self._joined.clear()
            await asyncio.sleep(self._around.settings.batch_gather_seconds)

    async def _turn_away_stragglers(self) -> None:
        if len(self._queue) >= BULK_CALLS:
            return
        few = list(self._queue)
        db, run_id = self._around.db, self._around.brief.run_id
        jobs_left = await patiently(partial(batches.jobs_left, db, run_id))
        for entry in few:
            if jobs_left[entry.step] < BULK_CALLS and not entry.result.done():
                entry.result.set_exception(NotBulkError())

    async def _submit(self, entries: list[Entry]) -> Follower:
        name, refusal = secrets.token_hex(8), None
        for entry in entries:
            entry.hold.stake()
        try:
            order = await self.api.prepare(name, {entry.item.id: entry.body for entry in entries})
        except ProviderError as error:
            error.unbilled, refusal = True, error
        db, brief, items = self._around.db, self._around.brief, [entry.item for entry in entries]
        add = partial(batches.add_batch, db, brief.run_id, brief.writer, name, self._model.name)
        await patiently(partial(add, items))
        follower = self._follow(name, refusal or await self._create(name, order, len(items)))
        follower.waiting.update((entry.item.id, entry.result) for entry in entries)
        return follower

    async def _create(self, name: str, order: bytes, size: int) -> ProviderError | None:
        """Returns the reason if the batch surely does not exist."""
        about = {"run_id": self._around.brief.run_id, "model": self._model.name, "requests": size}
        try:
            remote_id = await self.api.create(order)
        except ProviderError as error:
            if error.unbilled:
                return error
            log.warning("batch_unconfirmed", **about, cause=error.message)
            return None  # its follower finds out
        await patiently(partial(batches.note_remote_id, self._around.db, name, remote_id))
        log.info("batch_submitted", **about, batch_id=remote_id)
        return None

    async def _pace(self, follower: Follower, size: int) -> None:
        """Providers limit what may be queued, and say so only by refusing a whole batch."""
        await follower.checked.wait()
        if follower.found_no_room:
            self._most_requests = max(1, size // 2)
            self._full_since = self._full_since or time.monotonic()
            await asyncio.sleep(self._around.settings.batch_poll_seconds)
        else:
            self._most_requests = min(2 * self._most_requests, MOST_REQUESTS)
            self._full_since = None

    def _follow(self, name: str, refusal: ProviderError | None = None) -> Follower:
        follower = self._followers[name] = Follower(self._around, self._model, self.api, name)

        async def follow() -> None:
            await follower.run(refusal)
            del self._followers[name]

        self._around.in_background(follow())
        return follower


def next_batch(queue: deque[Entry], most_requests: int, most_bytes: int) -> list[Entry]:
    """Take as many as fit, passing over the calls that no longer wait."""
    entries: list[Entry] = []
    while queue and len(entries) < most_requests and len(queue[0].body) <= most_bytes:
        entry = queue.popleft()
        if not entry.result.done():
            entries.append(entry)
            most_bytes -= len(entry.body)
    return entries
