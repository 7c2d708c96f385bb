"""What the Planner and the Executor have in common: a process, and its connections."""

import asyncio
import gc
import os
from collections import deque
from dataclasses import dataclass, field

from fanfold.job_types.registry import JobModules
from fanfold.logs import log_to
from fanfold.metrics.publishing import keep_publishing
from fanfold.settings import Settings
from fanfold.signals import Signals
from fanfold.store.database import Database

DATABASE_CONNECTIONS = 6
UNREAD_LOG_LINES = 50_000


@dataclass(frozen=True)
class Connections:
    settings: Settings
    database_url: str = field(repr=False)
    redis_url: str = field(repr=False)
    job_modules: JobModules = field(default_factory=JobModules)
    environment: dict[str, str] = field(repr=False, default_factory=dict)
    """The starting command's own, for an embedded Ray that an earlier command may have started."""


class ActorProcess:
    def __init__(self, connections: Connections) -> None:
        _settle_in(connections)
        self._connections = connections
        self._settings = connections.settings
        self._db = Database(connections.database_url, DATABASE_CONNECTIONS)
        self._signals = Signals(connections.redis_url)
        self._log_lines: deque[str] = deque(maxlen=UNREAD_LOG_LINES)
        self._publisher: asyncio.Task[None] | None = None
        log_to(self._log_lines.append)

    async def answer(self) -> None:
        """Shows that it is not frozen."""

    async def read_logs(self) -> list[str]:
        """Its worker writes them out, wherever in the cluster this process is."""
        return [self._log_lines.popleft() for _ in range(len(self._log_lines))]

    async def close(self) -> None:
        if self._publisher:
            self._publisher.cancel()
            await asyncio.wait([self._publisher])

    def _publish_metrics(self) -> None:
        if self._publisher is None:
            # Not at the top: a command imports this module before it has set Ray's variables.
            from executors.ray_metrics import RayMetrics

            publishing = keep_publishing(self._connections.redis_url, RayMetrics().add)
            self._publisher = asyncio.create_task(publishing)


def _settle_in(connections: Connections) -> None:
    if connections.environment:
        rays_own = {name: value for name, value in os.environ.items() if name.startswith("RAY_")}
        os.environ.clear()
        os.environ.update(connections.environment | rays_own)
    # Thousands of jobs in flight are many live objects; by default the collector rescans them
    # every few calls.
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)
