"""A command's actors: one planner and its executors. They live as long as the command."""

import asyncio
import os
from contextlib import suppress

from ray.exceptions import ActorUnavailableError, RayActorError, RayError

from cluster.actors import own_node, relay_logs, start_here
from cluster.draining import DrainWatch
from cluster.pool import Pool, Staffing, close_actor
from cluster.vigil import keep_awake
from executors.process import Connections
from fanfold.errors import ServiceError
from fanfold.jobs import Status
from fanfold.settings import Settings
from planner.actor import Planner

CORES_PER_EXECUTOR = 2
MOST_EXECUTORS = 8
RESTART_PATIENCE_SECONDS = 60
LEAVE_MARGIN_SECONDS = 5
LOG_SECONDS = 0.5
ADJUST_SECONDS = 0.25
FROZEN_LEASES = 2


def staffing_for(settings: Settings, *, is_embedded: bool, has_local_model: bool) -> Staffing:
    # A local model uses every core, and each executor would load its own copy.
    fixed = settings.executors or (1 if has_local_model else None)
    if not is_embedded:
        return Staffing(residents=1, hired=fixed - 1 if fixed else None)
    by_cores = max(1, min(MOST_EXECUTORS, (os.cpu_count() or 1) // CORES_PER_EXECUTOR))
    return Staffing(residents=fixed or by_cores)


class Crew:
    def __init__(
        self, connections: Connections, staffing: Staffing, *, is_embedded: bool = True
    ) -> None:
        self._pool = Pool(connections, staffing)
        self._planner = start_here(Planner, connections)
        self._node = own_node()
        self._drains = DrainWatch()
        if not is_embedded:
            self._drains.start()
        self._drain_seconds = connections.settings.drain_seconds
        self._frozen_seconds = FROZEN_LEASES * connections.settings.lease_seconds
        self._leaving = False

    async def serve(self, only: str | None) -> None:
        """Keep the planner at work, through its deaths, until `wind_down`."""
        staffing = asyncio.create_task(self._keep_staffed())
        planning = asyncio.create_task(self._keep_planning(only))
        tasks = [staffing, planning]
        for actor in (self._planner, *(m.actor for m in self._pool.roster if m.is_resident)):
            tasks.append(asyncio.create_task(keep_awake(actor, self._frozen_seconds)))
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()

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
        self._pool.relays_logs = True
        while True:
            await relay_logs(self._planner)
            await asyncio.sleep(LOG_SECONDS)

    async def disband(self) -> None:
        self._drains.stop()
        await asyncio.gather(close_actor(self._planner), self._pool.close())

    async def _keep_staffed(self) -> None:
        told = self._pool.roster
        while True:
            await asyncio.sleep(ADJUST_SECONDS)
            self._pool.adjust(self._drains.nodes)
            with suppress(RayError):  # the planner is restarting
                if self._node in self._drains.nodes and not self._leaving:
                    reason = "Ray is draining this command's node."
                    await self._planner.leave.remote(Status.PENDING, self._drain_seconds, reason)
                if (roster := self._pool.roster) != told:
                    await self._planner.staff.remote(roster)
                    told = roster

    async def _keep_planning(self, only: str | None) -> None:
        name = f"Planner.serve run {only}" if only else "Planner.serve the queue"
        loop = asyncio.get_running_loop()
        last_alive = loop.time()
        while not self._leaving:
            asked = loop.time()
            try:
                serve = self._planner.serve.options(name=name)
                if reason := await serve.remote(self._pool.roster, only):
                    raise ServiceError(f"{reason} Unfinished work is back in the queue.")
            except (RayActorError, ActorUnavailableError) as error:
                last_alive = loop.time() if loop.time() - asked > 1 else last_alive
                if loop.time() - last_alive > RESTART_PATIENCE_SECONDS:
                    raise ServiceError(f"Ray could not restart the planner: {error}") from error
                await asyncio.sleep(0.1)
            except RayError as error:
                raise ServiceError(f"The planner failed: {error}") from error
