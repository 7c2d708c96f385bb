"""A run's line to one executor."""

import asyncio
import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import ray
from ray.exceptions import ActorUnavailableError, RayActorError, RayTaskError

from executors.tasks import LAST_WRITES_SECONDS, AssignmentLostError, Brief, Outcome, Verdict
from fanfold.errors import ServiceError
from fanfold.jobs import Priority
from fanfold.settings import Settings
from fanfold.store import leases
from fanfold.store.database import Database, patiently
from fanfold.store.leases import Lease
from planner.graph.agenda import Job

COLLECT_SECONDS = 1.0
START_PATIENCE_SECONDS = 120
FRUITLESS_LOSSES = 5
UNCHECKED_SENDS = 100

# After any of these the call may have run, or not.
_LOSSES = (RayActorError, ActorUnavailableError, AssignmentLostError, TimeoutError)


class Link:
    def __init__(
        self,
        db: Database,
        lease: Lease,
        settings: Settings,
        executor: Any,
        on_outcomes: Callable[[list[tuple[Job, Outcome]]], None],
        on_loss: Callable[[list[Job]], None],
    ) -> None:
        self.jobs: dict[str, Job] = {}
        """Sent, and not yet heard of."""
        self.is_up = False
        self._db = db
        self._lease = lease
        self._settings = settings
        self._executor = executor
        self._on_outcomes = on_outcomes
        self._on_loss = on_loss
        self._writer = ""
        self._losses = 0
        self._sends: list[Any] = []

    def send(self, jobs: list[Job]) -> None:
        self.jobs.update((job.task.id, job) for job in jobs)
        self._sends.append(self._executor.start.remote(self._writer, [job.task for job in jobs]))

    def overrule(self, jobs: list[Job], verdict: Verdict) -> None:
        for job in jobs:
            job.task.verdict = verdict
        job_ids = [job.task.id for job in jobs]
        self._sends.append(self._executor.overrule.remote(self._writer, job_ids, verdict))

    async def keep_up(self) -> None:
        """Pass on outcomes; when the executor is lost, take its jobs back and attach again."""
        while True:
            try:
                await self._attach()
                await self._collect()
            except _LOSSES as loss:
                await self._take_back(loss)

    async def detach(self, drain_seconds: float, verdict: Verdict | None = None) -> None:
        if self.is_up:
            self.is_up = False
            with suppress(*_LOSSES):
                reply = self._executor.detach.remote(self._writer, drain_seconds, verdict)
                await _answer(reply, 2 * drain_seconds + LAST_WRITES_SECONDS)

    async def _attach(self) -> None:
        lease = self._lease
        self._writer = secrets.token_hex(8)
        await patiently(partial(leases.admit_writer, self._db, lease, self._writer))
        brief = Brief(
            lease.run_id,
            lease.project_id,
            lease.spec,
            self._writer,
            lease.session_id,
            lease.trace_id,
            lease.priority is Priority.INTERACTIVE,
            lease.is_capped,
        )
        deadline = time.monotonic() + START_PATIENCE_SECONDS
        while not self.is_up:
            try:
                await _answer(self._executor.attach.remote(brief), START_PATIENCE_SECONDS)
                self.is_up = True
            except ActorUnavailableError:  # Ray is restarting it
                if time.monotonic() > deadline:
                    raise
                await asyncio.sleep(0.1)
        self._on_outcomes([])

    async def _collect(self) -> None:
        silence = self._settings.lease_seconds
        wait = min(COLLECT_SECONDS, silence / 4)
        while True:
            outcomes = await _answer(self._executor.collect.remote(self._writer, wait), silence)
            if outcomes:
                self._losses = 0
                self._on_outcomes([(self.jobs.pop(o.id), o) for o in outcomes])
            # A batch that never arrived shows only as silence, so that is the time to ask.
            if not outcomes or len(self._sends) > UNCHECKED_SENDS:
                sends, self._sends = self._sends, []
                await _answer(asyncio.gather(*sends), silence)

    async def _take_back(self, loss: Exception) -> None:
        self.is_up = False
        self._sends = []
        await patiently(partial(leases.revoke_writer, self._db, self._lease, self._writer))
        if isinstance(loss, TimeoutError):
            ray.kill(self._executor, no_restart=False)
        self._losses += 1
        if self._losses >= FRUITLESS_LOSSES:
            raise ServiceError(
                f"An executor died {self._losses} times in a row without finishing a job; "
                f"it may be out of memory. The last time: {str(loss).strip() or 'no answer'}"
            )
        jobs, self.jobs = list(self.jobs.values()), {}
        self._on_loss(jobs)


async def _answer(reply: Any, seconds: float) -> Any:
    try:
        async with asyncio.timeout(seconds):
            return await reply
    except RayTaskError as error:
        raise error.cause from None
