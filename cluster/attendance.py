"""Sees one run through, with actors that take no other run and end with the command."""

import asyncio
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from cluster.services import Services
from executors.process import Connections
from fanfold.jobs import ENDED, Status
from fanfold.runs import RunSpec
from fanfold.settings import Settings
from fanfold.signals import Signals, doze
from fanfold.store import reports, runs
from fanfold.store.database import Database, patiently
from fanfold.store.reports import RunReport

if TYPE_CHECKING:
    from cluster.crew import Crew

REPORT_SECONDS = 0.25
LEAVE_MARGIN_SECONDS = 5


class Attendance:
    def __init__(self, services: Services, settings: Settings, db: Database, run_id: str) -> None:
        self._services = services
        self._settings = settings
        self._db = db
        self._run_id = run_id
        self._interrupted = asyncio.Event()
        self._impatient = asyncio.Event()

    def interrupt(self) -> None:
        """Pause the run once its calls in flight have ended. A second time: without waiting."""
        (self._impatient if self._interrupted.is_set() else self._interrupted).set()

    async def see_through(self, spec: RunSpec, show: Callable[[RunReport], None]) -> RunReport:
        """Returns when the run has ended or is paused."""
        signals = Signals(await asyncio.to_thread(self._services.redis_url))
        crew = await asyncio.to_thread(self._hire, spec)
        serving = asyncio.create_task(crew.serve(self._run_id))
        following = asyncio.create_task(self._follow(signals, show))
        interrupted = asyncio.create_task(self._interrupted.wait())
        tasks: list[asyncio.Task[Any]] = [serving, following, interrupted]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            if interrupted.done():
                await self._let_calls_end(crew, serving)
            for task in (serving, following):
                if task.done():
                    task.result()
        finally:
            for task in tasks:
                task.cancel()
            await crew.disband()
            await signals.close()
        if self._interrupted.is_set():
            await runs.pause_unattended(self._db, self._run_id)
        return await reports.report(self._db, self._run_id)

    def _hire(self, spec: RunSpec) -> "Crew":
        services = self._services
        services.connect_ray()
        # Only now: Ray reads some of its settings when it is imported.
        from cluster.crew import Crew, pool_size

        own = {name: value for name, value in os.environ.items() if not name.startswith("RAY_")}
        connections = Connections(
            self._settings,
            services.database_url(),
            services.redis_url(),
            environment=own if services.ray_is_embedded else {},
        )
        has_local_model = any(model.provider == "local" for model in spec.models.values())
        return Crew(connections, pool_size(connections, has_local_model))

    async def _follow(self, signals: Signals, show: Callable[[RunReport], None]) -> None:
        with signals.alarm(self._run_id) as alarm:
            while True:
                report = await patiently(lambda: reports.report(self._db, self._run_id))
                if report.status in ENDED or report.status is Status.PAUSED:
                    return
                show(report)
                await doze(alarm, REPORT_SECONDS)

    async def _let_calls_end(self, crew: "Crew", serving: "asyncio.Task[None]") -> None:
        seconds = self._settings.drain_seconds
        leaving = asyncio.create_task(crew.leave(Status.PAUSED, seconds))
        impatient = asyncio.create_task(self._impatient.wait())
        await asyncio.wait(
            [serving, impatient],
            timeout=seconds + LEAVE_MARGIN_SECONDS,
            return_when=asyncio.FIRST_COMPLETED,
        )
        leaving.cancel()
        impatient.cancel()
