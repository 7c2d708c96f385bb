"""The Planner actor. It claims runs from Postgres and drives each one's graph."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from executors.process import Connections, settle_in
from fanfold.jobs import Status
from fanfold.signals import ANY_RUN, Signals, doze
from fanfold.store import leases
from fanfold.store.database import Database, StoreUnavailableError
from planner.tenure import Ending, Tenure

CLAIM_SECONDS = 0.5


class Planner:
    def __init__(self, connections: Connections) -> None:
        settle_in(connections)
        self._settings = connections.settings
        self._db = Database(connections.database_url)
        self._signals = Signals(connections.redis_url)
        self._tenures: dict[str, Tenure] = {}
        self._leaving: Ending | None = None
        self._alarm = asyncio.Event()

    async def serve(self, executors: Sequence[Any], only: str | None) -> None:
        """Claim any run, or `only` that one, until told to `leave`."""
        with self._signals.alarm(only or ANY_RUN) as self._alarm:
            async with asyncio.TaskGroup() as tasks:
                while not self._leaving:
                    if run_id := await self._claim(executors, only):
                        tasks.create_task(self._hold(run_id))
                    else:
                        await doze(self._alarm, CLAIM_SECONDS)
                for tenure in self._tenures.values():
                    tenure.end(self._leaving)

    async def leave(self, status: Status, drain_seconds: float) -> None:
        """Make `serve` return, having left each unfinished run paused, or pending for another."""
        self._leaving = Ending(status, drain_seconds=drain_seconds)
        self._alarm.set()

    async def _claim(self, executors: Sequence[Any], only: str | None) -> str | None:
        with suppress(StoreUnavailableError):
            seconds = self._settings.lease_seconds
            if lease := await leases.claim(self._db, seconds, only=only, besides=self._tenures):
                tenure = Tenure(self._db, self._signals, self._settings, lease, executors)
                self._tenures[lease.run_id] = tenure
                return lease.run_id
        return None

    async def _hold(self, run_id: str) -> None:
        try:
            await self._tenures[run_id].run()
        finally:
            del self._tenures[run_id]
