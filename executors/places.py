"""Keeps jobs within the limits of their concurrency keys, across the whole cluster."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from typing import NamedTuple

from executors.tasks import Brief
from fanfold.errors import ServiceError
from fanfold.signals import doze
from fanfold.store.commits import FencedError
from fanfold.store.database import Database, patiently
from fanfold.store.key_queues import line_up

FIRST_LOOK_SECONDS = 0.01
SLOWEST_LOOK_SECONDS = 0.25


class Want(NamedTuple):
    limit: int
    turn: "asyncio.Future[None]"


class Line:
    def __init__(self) -> None:
        self.wants: dict[str, Want] = {}
        self.changed = asyncio.Event()
        self.keeper: asyncio.Task[None] | None = None


class Places:
    def __init__(self, db: Database, brief: Brief) -> None:
        self._db = db
        self._brief = brief
        self._lines: dict[str, Line] = {}

    @asynccontextmanager
    async def hold(self, job_id: str, limits: Mapping[str, int]) -> AsyncIterator[None]:
        async with AsyncExitStack() as held:
            for key, limit in limits.items():
                await held.enter_async_context(self._place(job_id, key, limit))
            yield

    @asynccontextmanager
    async def _place(self, job_id: str, key: str, limit: int) -> AsyncIterator[None]:
        line = self._lines.setdefault(key, Line())
        line.keeper = line.keeper or asyncio.create_task(self._keep(key, line))
        want = line.wants[job_id] = Want(limit, asyncio.get_running_loop().create_future())
        line.changed.set()
        try:
            await want.turn
            yield
        finally:
            del line.wants[job_id]
            line.changed.set()

    async def _keep(self, key: str, line: Line) -> None:
        pause = FIRST_LOOK_SECONDS
        try:
            while await self._look(key, line) or line.wants:
                if all(want.turn.done() for want in line.wants.values()):
                    await line.changed.wait()
                    pause = FIRST_LOOK_SECONDS
                else:
                    await doze(line.changed, pause)
                    pause = min(pause * 1.5, SLOWEST_LOOK_SECONDS)
        except (FencedError, ServiceError) as error:
            for want in line.wants.values():
                if not want.turn.done():
                    want.turn.set_exception(error)
        finally:
            del self._lines[key]

    async def _look(self, key: str, line: Line) -> bool:
        """Let in those whose turn it is. Returns whether any ticket is out."""
        line.changed.clear()
        # No more line up than could run, so another run never finds all of this one ahead of it.
        front = [
            id
            for number, (id, want) in enumerate(line.wants.items())
            if number < want.limit or want.turn.done()
        ]
        brief = self._brief
        ahead = await patiently(partial(line_up, self._db, key, brief.run_id, brief.writer, front))
        for id in front:
            want = line.wants.get(id)
            if want and not want.turn.done() and ahead[id] < want.limit:
                want.turn.set_result(None)
        return bool(front)
