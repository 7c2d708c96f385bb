"""A worker: a crew that takes whatever the queue has, until it is told to stop."""

import asyncio
from typing import TYPE_CHECKING

from cluster.hiring import hire
from cluster.services import Services
from fanfold.config import Config
from fanfold.job_types.registry import load_job_types
from fanfold.jobs import Status
from fanfold.settings import Settings

if TYPE_CHECKING:
    from cluster.crew import Crew


class Worker:
    def __init__(self, services: Services, settings: Settings, config: Config) -> None:
        load_job_types(config.job_modules)  # a faulty module shows here, not inside an actor
        self._services = services
        self._settings = settings
        self._config = config
        self._stopping = asyncio.Event()
        self._impatient = asyncio.Event()

    def stop(self) -> None:
        """Let work in flight end, and hand the rest back. A second time: without waiting."""
        (self._impatient if self._stopping.is_set() else self._stopping).set()

    async def run(self) -> None:
        modules = self._config.job_modules
        crew = await asyncio.to_thread(
            hire, self._services, self._settings, modules, has_local_model=False
        )
        from cluster.vigil import exiting_without_ray  # it imports Ray, which `hire` must do first

        with exiting_without_ray(self._settings.lease_seconds):
            await self._work_with(crew)

    async def _work_with(self, crew: "Crew") -> None:
        if self._stopping.is_set():
            await crew.disband()
            return
        serving = asyncio.create_task(crew.serve(None))
        relaying = asyncio.create_task(crew.keep_relaying_logs())
        stopping = asyncio.create_task(self._stopping.wait())
        try:
            await asyncio.wait([serving, stopping], return_when=asyncio.FIRST_COMPLETED)
            if not serving.done():
                await crew.wind_down(serving, Status.PENDING, self._impatient)
            if serving.done():
                serving.result()
        finally:
            for task in (serving, relaying, stopping):
                task.cancel()
            await crew.disband()
