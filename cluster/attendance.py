"""Sees one run through, with actors that take no other run and end with the command."""

import asyncio
from collections.abc import Callable
from typing import Any

from cluster.hiring import hire
from cluster.services import Services
from fanfold.job_types.registry import JobModules
from fanfold.jobs import ENDED, Status
from fanfold.runs import RunSpec
from fanfold.settings import Settings
from fanfold.signals import Signals, doze
from fanfold.store import reports, runs
from fanfold.store.database import Database, patiently
from fanfold.store.reports import RunReport

REPORT_SECONDS = 0.25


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

    async def see_through(
        self, spec: RunSpec, job_modules: JobModules, show: Callable[[RunReport], None]
    ) -> RunReport:
        """Returns when the run has ended or is paused."""
        signals = Signals(await asyncio.to_thread(self._services.redis_url))
        has_local_model = any(model.provider == "local" for model in spec.models.values())
        crew = await asyncio.to_thread(
            hire, self._services, self._settings, job_modules, has_local_model=has_local_model
        )
        serving = asyncio.create_task(crew.serve(self._run_id))
        following = asyncio.create_task(self._follow(signals, show))
        interrupted = asyncio.create_task(self._interrupted.wait())
        tasks: list[asyncio.Task[Any]] = [serving, following, interrupted]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            if interrupted.done():
                await crew.wind_down(serving, Status.PAUSED, self._impatient)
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

    async def _follow(self, signals: Signals, show: Callable[[RunReport], None]) -> None:
        with signals.alarm(self._run_id) as alarm:
            while True:
                report = await patiently(lambda: reports.report(self._db, self._run_id))
                if report.status in ENDED or report.status is Status.PAUSED:
                    return
                show(report)
                await doze(alarm, REPORT_SECONDS)
