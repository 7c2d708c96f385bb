"""The Planner actor. It claims runs from Postgres and drives each one's graph."""

import asyncio
import time
from collections.abc import Sequence
from contextlib import suppress

from ray.exceptions import RayError

from executors.process import ActorProcess, Connections
from fanfold import metrics
from fanfold.job_types.registry import load_job_types
from fanfold.jobs import Status
from fanfold.logs import log
from fanfold.signals import ANY_RUN, doze
from fanfold.store import claims, workers
from fanfold.store.claims import Entry
from fanfold.store.database import StoreUnavailableError
from fanfold.store.leases import Lease
from fanfold.upkeep import keep_house
from planner.forbearance import Forbearance
from planner.roster import Member, Roster
from planner.scheduling import Choice, Worker, choose
from planner.seniority import Seniority
from planner.tenure import Ending, Tenure

CLAIM_SECONDS = 0.5
RACE_SECONDS = 0.005
SENIORITY_SECONDS = 1.0
PRESENCE_HEARTBEATS = 3


class Planner(ActorProcess):
    def __init__(self, name: str, connections: Connections) -> None:
        super().__init__(connections)
        self._name = name
        self._tenures: dict[str, Tenure] = {}
        self._versions: dict[str, int] = {}
        self._roster = Roster()
        self._forbearance = Forbearance(self._settings)
        self._seniority = Seniority(self._db)
        self._reason_to_leave: str | None = None
        self._leaving: Ending | None = None
        self._alarm = asyncio.Event()

    async def serve(self, members: Sequence[Member], only: str | None) -> str | None:
        """Claim any run, or `only` that one, until it must `leave`. Returns the reason, if any."""
        await self.staff(members)
        await self._review_seniority(only)
        self._publish_metrics()
        if not only:
            known = load_job_types(self._connections.job_modules)
            self._versions = {type: definition.version for type, definition in known.items()}
        with self._signals.alarm(only or ANY_RUN) as self._alarm:
            async with asyncio.TaskGroup() as tasks:
                chores = [self._keep_reviewing_seniority(only)]
                if not only:
                    chores += [self._keep_present(), keep_house(self._db, self._settings)]
                background = list(map(tasks.create_task, chores))
                while not self._leaving:
                    if lease := await self._next_lease(only):
                        tasks.create_task(self._hold(self._begin(lease)))
                for chore in background:
                    chore.cancel()
                for tenure in self._tenures.values():
                    tenure.end(self._leaving)
        return self._reason_to_leave

    async def staff(self, members: Sequence[Member]) -> None:
        """Runs under way take on the new executors, and retire those that are not listed."""
        self._roster.replace(members)
        for tenure in self._tenures.values():
            tenure.note_new_roster()

    async def leave(self, status: Status, drain_seconds: float, reason: str | None = None) -> None:
        """Make `serve` return, having left each unfinished run paused, or pending for another."""
        self._leaving = Ending(status, drain_seconds=drain_seconds)
        self._reason_to_leave = reason
        self._alarm.set()

    async def _keep_reviewing_seniority(self, only: str | None) -> None:
        while True:
            await asyncio.sleep(SENIORITY_SECONDS)
            await self._review_seniority(only)

    async def _review_seniority(self, only: str | None) -> None:
        seniority = self._seniority
        await seniority.review()
        waits_in_vain = only and seniority.objection and not self._tenures
        if (seniority.must_leave or waits_in_vain) and not self._leaving:
            reason = f"{seniority.objection} Upgrade Fanfold here."
            await self.leave(Status.PENDING, self._settings.drain_seconds, reason)

    async def _next_lease(self, only: str | None) -> Lease | None:
        """If there is none, it waits until looking again makes sense."""
        pause = CLAIM_SECONDS
        try:
            version, entries = await claims.read_queue(self._db, only)
            queue = self._forbearance.applied_to(entries, time.monotonic())
            pause = min([pause, *(-e.waited_seconds for e in queue if e.waited_seconds < 0)])
            if choice := self._choose(queue, only):
                seconds, entry = self._settings.lease_seconds, choice.entry
                if lease := await claims.claim(self._db, version, *choice, seconds):
                    if entry.is_started:
                        metrics.RECOVERIES.add(lease.spec.root_type)
                        log.warning("job_taken_over", job_id=entry.id, trace_id=lease.trace_id)
                    else:
                        metrics.QUEUE_WAIT.observe(entry.waited_seconds, entry.priority)
                    return lease
                pause = RACE_SECONDS
        except StoreUnavailableError:
            self._forbearance.note_failure()
        await doze(self._alarm, pause)
        return None

    def _choose(self, queue: Sequence[Entry], only: str | None) -> Choice | None:
        if self._seniority.objection or not self._roster.members:
            return None
        if only:
            is_open = queue and queue[0].is_claimable and queue[0].waited_seconds >= 0
            return Choice(queue[0], []) if is_open and not self._tenures else None
        held = {id: tenure.lease.priority for id, tenure in self._tenures.items()}
        return choose(queue, Worker(self._versions, held), self._settings)

    def _begin(self, lease: Lease) -> Tenure:
        self._signals.announce_events(lease.run_id)
        log.info(
            "job_started",
            job_id=lease.run_id,
            job_type=lease.spec.root_type,
            project_id=lease.project_id,
            trace_id=lease.trace_id,
            attempt=lease.attempt,
        )
        tenure = Tenure(self._db, self._signals, self._connections, lease, self._roster)
        self._tenures[lease.run_id] = tenure
        return tenure

    async def _hold(self, tenure: Tenure) -> None:
        try:
            await tenure.run()
        finally:
            del self._tenures[tenure.lease.run_id]
            self._alarm.set()

    async def _keep_present(self) -> None:
        heartbeat = self._settings.heartbeat_seconds
        was_ready = False
        try:
            while True:
                with suppress(StoreUnavailableError, RayError):
                    residents = [m.actor for m in self._roster.members if m.is_resident]
                    await asyncio.gather(*(actor.warm_up.remote() for actor in residents))
                    await workers.note_ready(self._db, self._name, heartbeat * PRESENCE_HEARTBEATS)
                    if not was_ready:
                        log.info("worker_ready", job_types=self._versions)
                    was_ready = True
                await asyncio.sleep(heartbeat)
        finally:
            with suppress(StoreUnavailableError):
                await workers.note_gone(self._db, self._name)
