"""Gathers what jobs have to store, and commits it in groups."""

import asyncio
from collections.abc import Callable
from functools import partial
from itertools import count

from executors.tasks import Brief, Outcome
from fanfold.signals import doze
from fanfold.store.commits import Batch, commit
from fanfold.store.database import Database, patiently

GATHER_SECONDS = 0.02
FULL_BATCH_JOBS = 512


class Committer:
    def __init__(
        self, db: Database, brief: Brief, on_commit: Callable[[list[Outcome]], None]
    ) -> None:
        self.batch = Batch()
        self.settled = asyncio.Event()
        """Set while everything that was added is committed."""
        self.settled.set()
        self._db = db
        self._brief = brief
        self._on_commit = on_commit
        self._outcomes: list[Outcome] = []
        self._started = asyncio.Event()
        self._due = asyncio.Event()
        self._flushed: asyncio.Event | None = None

    def added(self, outcome: Outcome | None = None, *, hurry: bool = False) -> None:
        """Call it after adding to `batch`. `outcome` is passed on once that is committed."""
        if outcome:
            self._outcomes.append(outcome)
        self.settled.clear()
        self._started.set()
        if hurry or len(self._outcomes) >= FULL_BATCH_JOBS:
            self._due.set()

    async def flush(self) -> None:
        """Returns once all that has been added is committed."""
        flushed = self._flushed = self._flushed or asyncio.Event()
        self.added(hurry=True)
        await flushed.wait()

    async def run(self) -> None:
        """Ends only with an error: the writer was fenced off, or Postgres stayed away."""
        for number in count(1):
            await self._started.wait()
            await doze(self._due, GATHER_SECONDS)
            self._started.clear()
            batch, self.batch = self.batch, Batch()
            outcomes, self._outcomes = self._outcomes, []
            flushed, self._flushed = self._flushed, None
            run_id, writer = self._brief.run_id, self._brief.writer
            await patiently(partial(commit, self._db, run_id, writer, number, batch))
            self._on_commit(outcomes)
            if flushed:
                flushed.set()
            if not self._started.is_set():
                self.settled.set()
