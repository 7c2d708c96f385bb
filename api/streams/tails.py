"""The reader that keeps every watched run's tail up to date, many runs to a statement."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice

from api.streams.persistence import RETRY_SECONDS
from api.streams.tail import Tail
from fanfold.errors import ServiceError
from fanfold.logs import log
from fanfold.metrics import PUBLISH_LATENCY
from fanfold.store import tails
from fanfold.store.database import Database, StoreUnavailableError
from fanfold.store.tails import Head, Page

BATCH_EVENTS = 500
BATCH_RUNS = 100
PARALLEL_REPLAYS = 2


class Tails:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._tails: dict[str, Tail] = {}
        self._stale: dict[str, None] = {}  # in order, so that busy runs cannot starve the others
        self._has_stale = asyncio.Event()
        self._replays = asyncio.Semaphore(PARALLEL_REPLAYS)

    @contextmanager
    def watch(self, run_id: str, head: Head) -> Iterator[Tail]:
        if tail := self._tails.get(run_id):
            if head > tail.head:
                tail.take(Page(head, []))
        else:
            tail = self._tails[run_id] = Tail(head, partial(self._replay, run_id))
            self.hear(run_id)  # a hint may have gone unheard since `head` was read
        tail.watchers += 1
        try:
            yield tail
        finally:
            tail.watchers -= 1
            if not tail.watchers:
                del self._tails[run_id]

    def hear(self, run_id: str) -> None:
        if run_id in self._tails:
            self._stale[run_id] = None
            self._has_stale.set()

    async def poll(self) -> None:
        """Find what no hint has told of."""
        for tail in self._tails.values():
            tail.frames.age()
        if cursors := {run_id: tail.head.last_seq for run_id, tail in self._tails.items()}:
            for run_id in await tails.changed_runs(self._db, cursors):
                self.hear(run_id)

    async def read_stale(self) -> None:
        """Wait until some tails are stale, and read on. If that fails, a poll finds them again."""
        await self._has_stale.wait()
        run_ids = list(islice(self._stale, BATCH_RUNS))
        for run_id in run_ids:
            del self._stale[run_id]
        if not self._stale:
            self._has_stale.clear()
        batch = {run_id: self._tails[run_id] for run_id in run_ids if run_id in self._tails}
        cursors = {run_id: tail.head.last_seq for run_id, tail in batch.items()}
        pages = await tails.read_pages(self._db, cursors, BATCH_EVENTS)
        now = time.time()
        for run_id, tail in batch.items():
            page = pages.get(run_id)
            if page is None or page.head > tail.head:
                tail.take(page)
            if page and page.events:
                PUBLISH_LATENCY.observe(max(0, now - page.events[0].at.timestamp()))

    async def _replay(self, run_id: str, cursor: int) -> Page | None:
        while run_id in self._tails:
            try:
                async with self._replays:
                    pages = await tails.read_pages(self._db, {run_id: cursor}, BATCH_EVENTS)
                return pages.get(run_id)
            except StoreUnavailableError:
                await asyncio.sleep(RETRY_SECONDS)
            except ServiceError as error:
                log.error("replay_failed", job_id=run_id, error=str(error))
                break
        return None
