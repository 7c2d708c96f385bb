"""A crew's executors: some on the command's own node, and others wherever Ray finds a CPU."""

import asyncio
import time
from collections.abc import Collection
from contextlib import suppress
from typing import Any, NamedTuple

import ray
from ray.exceptions import ActorDiedError, RayError

from cluster.actors import relay_logs, start_anywhere, start_here, unlisted
from cluster.sizing import Trend, executors_needed
from executors.actor import Executor
from executors.process import Connections
from executors.tasks import Load, Pulse
from fanfold.logs import log
from fanfold.version import VERSION
from planner.roster import Member

PULSE_SECONDS = 0.5
CLOSE_SECONDS = 2.0
FAILED_START_PAUSE_SECONDS = 10


class Staffing(NamedTuple):
    residents: int
    hired: int | None = 0
    """Executors that each reserve a CPU. None: as many as the work calls for."""


class Post:
    """One executor, from the request for it to its exit."""

    def __init__(self, actor: Any, *, is_resident: bool) -> None:
        self.actor = actor
        self.name: str = actor._actor_id.hex()
        self.is_resident = is_resident
        self.is_retiring = False
        self.pulse: Pulse | None = None
        """None while it waits for a node."""

    @property
    def version(self) -> str:
        return self.pulse.version if self.pulse else VERSION

    @property
    def load(self) -> Load:
        return self.pulse.load if self.pulse else Load()

    @property
    def is_at_work(self) -> bool:
        return (self.is_resident or self.pulse is not None) and not self.is_retiring


class Pool:
    def __init__(self, connections: Connections, staffing: Staffing) -> None:
        self.relays_logs = False
        self._connections = connections
        self._settings = connections.settings
        self._hired = staffing.hired
        self._trend = Trend(self._settings.executor_idle_seconds)
        self._posts = [
            Post(start_here(Executor, connections), is_resident=True)
            for _ in range(staffing.residents)
        ]
        self._watchers: dict[Post, asyncio.Task[None]] = {}

    @property
    def roster(self) -> list[Member]:
        posts = (post for post in self._posts if post.is_at_work)
        return [Member(post.name, post.actor, post.is_resident, post.version) for post in posts]

    def adjust(self, draining_nodes: Collection[str]) -> None:
        hired = [post for post in self._posts if not (post.is_resident or post.is_retiring)]
        for post in list(hired):
            if post.pulse and post.pulse.node in draining_nodes:
                self._retire(post, "its node is being drained")
                hired.remove(post)
        wanted = self._wanted()
        hired.sort(key=lambda p: (p.pulse is not None, p.version == VERSION, p.load.calls))
        for post in hired[: max(0, len(hired) - wanted)]:
            self._retire(post, "it is not needed")
        for _ in range(wanted - len(hired)):
            self._posts.append(Post(start_anywhere(Executor, self._connections), is_resident=False))
            log.info("executor_requested", executor=self._posts[-1].name)
        for post in self._posts:
            if post not in self._watchers:
                self._watchers[post] = asyncio.create_task(self._watch(post))

    async def close(self) -> None:
        for watcher in self._watchers.values():
            watcher.cancel()
        await asyncio.gather(*map(_dismiss, self._posts))

    def _wanted(self) -> int:
        if self._hired is not None:
            return self._hired
        settings, loads = self._settings, [post.load for post in self._posts]
        needed = executors_needed(loads, settings.calls_per_executor, settings.max_executors)
        residents = sum(post.is_resident for post in self._posts)
        return max(0, self._trend.size(needed, time.monotonic()) - residents)

    def _retire(self, post: Post, reason: str) -> None:
        """Off the roster, it is asked by each run's planner to hand that run's jobs back."""
        post.is_retiring = True
        log.info("executor_retiring", executor=post.name, reason=reason)
        if post.pulse is None:
            ray.kill(post.actor)

    async def _watch(self, post: Post) -> None:
        try:
            while not (post.is_retiring and post.pulse and not post.pulse.runs):
                await asyncio.sleep(PULSE_SECONDS)
                await self._take_pulse(post)
        except (ActorDiedError, TimeoutError) as error:
            if not post.is_retiring:
                reason = str(error).strip() or "It does not answer."
                log.warning("executor_lost", executor=post.name, message=reason)
                if post.pulse is None:  # the next one would most likely fail in the same way
                    await asyncio.sleep(FAILED_START_PAUSE_SECONDS)
        post.is_retiring = True
        await _dismiss(post)
        self._posts.remove(post)
        del self._watchers[post]

    async def _take_pulse(self, post: Post) -> None:
        """Raises if a hired executor is dead or frozen. A resident is Ray's to restart."""
        has_deadline = post.pulse and not post.is_resident
        try:
            async with asyncio.timeout(self._settings.lease_seconds if has_deadline else None):
                pulse: Pulse = await unlisted(post.actor.pulse).remote()
                if self.relays_logs:
                    await relay_logs(post.actor)
        except RayError as error:
            if isinstance(error, ActorDiedError) and not post.is_resident:
                raise
            return
        if pulse.version not in (VERSION, post.version):
            message = f"It runs Fanfold {pulse.version}, not {VERSION}, and gets no work."
            log.warning("executor_of_another_version", node=pulse.node, message=message)
        elif not (post.pulse or post.is_resident):
            log.info("executor_joined", executor=post.name, node=pulse.node)
        post.pulse = pulse


async def close_actor(actor: Any) -> None:
    with suppress(RayError, TimeoutError):
        async with asyncio.timeout(CLOSE_SECONDS):
            await asyncio.gather(actor.close.remote(), relay_logs(actor))
    ray.kill(actor)


async def _dismiss(post: Post) -> None:
    if post.is_resident or post.pulse:
        await close_actor(post.actor)
    else:
        ray.kill(post.actor)
