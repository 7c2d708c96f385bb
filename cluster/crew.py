"""A command's actors: one planner and its executors. They live as long as the command."""

import asyncio
import os
import secrets
from contextlib import suppress
from typing import Any

import ray
from ray.exceptions import ActorUnavailableError, RayActorError, RayError

from executors.actor import Executor
from executors.process import Connections
from fanfold.errors import ServiceError
from fanfold.jobs import Status
from planner.actor import Planner

CORES_PER_EXECUTOR = 2
MOST_EXECUTORS = 8
RESTART_PATIENCE_SECONDS = 60
CLOSE_SECONDS = 2.0

# Ray restarts an actor but repeats none of its calls: Fanfold owns retries.
_ACTOR_OPTIONS: dict[str, Any] = {
    "num_cpus": 0,
    "max_restarts": -1,
    "max_task_retries": 0,
    "max_concurrency": 10_000,
}


def pool_size(connections: Connections, has_local_model: bool) -> int:
    if connections.settings.executors:
        return connections.settings.executors
    if has_local_model:
        return 1  # it uses every core, and each executor would load its own copy
    return max(1, min(MOST_EXECUTORS, (os.cpu_count() or 1) // CORES_PER_EXECUTOR))


class Crew:
    def __init__(self, connections: Connections, executors: int) -> None:
        executor_class: Any = ray.remote(**_ACTOR_OPTIONS)(Executor)
        planner_class: Any = ray.remote(**_ACTOR_OPTIONS)(Planner)
        self._executors = [
            executor_class.remote(secrets.token_hex(8), connections) for _ in range(executors)
        ]
        self._planner = planner_class.remote(connections)
        self._leaving = False

    async def serve(self, only: str | None) -> None:
        """Keep the planner at work, through its deaths, until `leave`."""
        loop = asyncio.get_running_loop()
        last_alive = loop.time()
        while not self._leaving:
            asked = loop.time()
            try:
                await self._planner.serve.remote(self._executors, only)
            except (RayActorError, ActorUnavailableError) as error:
                last_alive = loop.time() if loop.time() - asked > 1 else last_alive
                if loop.time() - last_alive > RESTART_PATIENCE_SECONDS:
                    raise ServiceError(f"Ray could not restart the planner: {error}") from error
                await asyncio.sleep(0.1)
            except RayError as error:
                raise ServiceError(f"The planner failed: {error}") from error

    async def leave(self, status: Status, drain_seconds: float) -> None:
        """`serve` returns once the planner has left its unfinished runs with this status."""
        self._leaving = True
        with suppress(RayError):
            await self._planner.leave.remote(status, drain_seconds)

    async def disband(self) -> None:
        with suppress(RayError, TimeoutError):
            closing = asyncio.gather(*(executor.close.remote() for executor in self._executors))
            await asyncio.wait_for(closing, CLOSE_SECONDS)
        for actor in (self._planner, *self._executors):
            ray.kill(actor)
