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
from fanfold.logs import write_line
from planner.actor import Planner

CORES_PER_EXECUTOR = 2
MOST_EXECUTORS = 8
RESTART_PATIENCE_SECONDS = 60
CLOSE_SECONDS = 2.0
LEAVE_MARGIN_SECONDS = 5
LOG_SECONDS = 0.5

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
        self._planner = planner_class.remote(secrets.token_hex(8), connections)
        self._drain_seconds = connections.settings.drain_seconds
        self._leaving = False

    async def serve(self, only: str | None) -> None:
        """Keep the planner at work, through its deaths, until `wind_down`."""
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

    async def wind_down(
        self, serving: "asyncio.Task[None]", status: Status, impatient: asyncio.Event
    ) -> None:
        """Wait, for a bounded time, until the planner has left its runs with this status."""
        self._leaving = True
        self._planner.leave.remote(status, self._drain_seconds)
        giving_up = asyncio.create_task(impatient.wait())
        await asyncio.wait(
            [serving, giving_up],
            timeout=self._drain_seconds + LEAVE_MARGIN_SECONDS,
            return_when=asyncio.FIRST_COMPLETED,
        )
        giving_up.cancel()

    async def keep_relaying_logs(self) -> None:
        async def relay(actor: Any) -> None:
            while True:
                await _relay_logs(actor)
                await asyncio.sleep(LOG_SECONDS)

        await asyncio.gather(*map(relay, (self._planner, *self._executors)))

    async def disband(self) -> None:
        async def close(actor: Any) -> None:
            with suppress(RayError):
                await asyncio.gather(actor.close.remote(), _relay_logs(actor))

        actors = (self._planner, *self._executors)
        with suppress(TimeoutError):
            await asyncio.wait_for(asyncio.gather(*map(close, actors)), CLOSE_SECONDS)
        for actor in actors:
            ray.kill(actor)


async def _relay_logs(actor: Any) -> None:
    with suppress(RayError):
        for line in await actor.read_logs.remote():
            write_line(line)
