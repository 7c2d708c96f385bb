"""A run's line to one executor."""

import asyncio
import secrets
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import ray
from ray.exceptions import ActorDiedError, ActorUnavailableError, RayActorError, RayTaskError

from executors.tasks import LAST_WRITES_SECONDS, AssignmentLostError, Brief, Outcome, Verdict
from fanfold.errors import ServiceError
from fanfold.jobs import Priority
from fanfold.settings import Settings
from fanfold.store import leases
from fanfold.store.database import Database, patiently
from fanfold.store.leases import Lease
from fanfold.version import VERSION
from planner.graph.agenda import Job
from planner.roster import Member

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
        member: Member,
        on_outcomes: Callable[[list[tuple[Job, Outcome]]], None],
        on_loss: Callable[[list[Job]], None],
        on_join: Callable[["Link"], None],
    ) -> None:
        self.jobs: dict[str, Job] = {}
        """Sent, and not yet heard of."""
        self.member = member
        self.is_up = False
        self.is_retiring = False
        self._db = db
        self._lease = lease
        self._settings = settings
        self._executor = member.actor
        self._on_outcomes = on_outcomes
        self._on_loss = on_loss
        self._on_join = on_join
        self._writer = ""
        self._losses = 0
        self._sends: list[Any] = []

    @property
    def takes_jobs(self) -> bool:
        return self.is_up and not self.is_retiring

    def send(self, jobs: list[Job]) -> None:
        self.jobs.update((job.task.id, job) for job in jobs)
        self._sends.append(self._call("start", [job.task for job in jobs], about=jobs))

    def overrule(self, jobs: list[Job], verdict: Verdict) -> None:
        for job in jobs:
            job.task.verdict = verdict
        job_ids = [job.task.id for job in jobs]
        self._sends.append(self._call("overrule", job_ids, verdict, about=jobs))

    def ask_to_spare(self, count: int) -> None:
        self._sends.append(self._call("spare", count))

    def retire(self) -> None:
        if self.takes_jobs:
            self._sends.append(self._call("hand_back"))
        self.is_retiring = True

    async def keep_up(self) -> None:
        """Pass on outcomes; when the executor is lost, take its jobs back and attach again.

        Returns when the executor has retired, or is gone for good.
        """
        while not self.is_retiring:
            try:
                if not await self._attach():
                    break
                await self._collect()
                await self.detach(LAST_WRITES_SECONDS)
            except _LOSSES as loss:
                await self._take_back(loss)
                if isinstance(loss, ActorDiedError) and not self.member.is_resident:
                    return
                self._count(loss)
        await self._revoke()

    async def detach(self, drain_seconds: float, verdict: Verdict | None = None) -> None:
        if self.is_up:
            self.is_up = False
            with suppress(*_LOSSES):
                reply = self._call("detach", drain_seconds, verdict)
                await _answer(reply, 2 * drain_seconds + LAST_WRITES_SECONDS)

    def _call(self, method: str, *arguments: Any, about: Sequence[Job] = ()) -> Any:
        return self._named(method, about).remote(self._writer, *arguments)

    def _named(self, method: str, about: Sequence[Job] = ()) -> Any:
        """Ray's dashboard shows the name, and so does the executor's process title."""
        steps = self._lease.spec.recipe.steps
        numbers = sorted({job.task.step[0] for job in about})
        name = f"Executor.{method} run {self._lease.run_id}"
        name += "".join(f", step {n + 1} {steps[n].step_name}" for n in numbers)
        return getattr(self._executor, method).options(name=name)

    async def _attach(self) -> bool:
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
                reply = self._named("attach").remote(brief, VERSION)
                if not await _answer(reply, START_PATIENCE_SECONDS):
                    return False
                self.is_up = True
            except ActorUnavailableError:  # Ray is restarting it
                if time.monotonic() > deadline:
                    raise
                await asyncio.sleep(0.1)
        self._on_join(self)
        return True

    async def _collect(self) -> None:
        silence = self._settings.lease_seconds
        wait = min(COLLECT_SECONDS, silence / 4)
        while self.jobs or not self.is_retiring:
            oldest = list(islice(self.jobs.values(), 1))
            outcomes = await _answer(self._call("collect", wait, about=oldest), silence)
            if outcomes:
                self._losses = 0
                self._on_outcomes([(self.jobs.pop(o.id), o) for o in outcomes])
            # A batch that never arrived shows only as silence, so that is the time to ask.
            if not outcomes or len(self._sends) > UNCHECKED_SENDS:
                sends, self._sends = self._sends, []
                await _answer(asyncio.gather(*sends), silence)

    async def _revoke(self) -> None:
        await patiently(partial(leases.revoke_writer, self._db, self._lease, self._writer))

    async def _take_back(self, loss: Exception) -> None:
        self.is_up = False
        self._sends = []
        await self._revoke()
        if isinstance(loss, TimeoutError):
            ray.kill(self._executor, no_restart=False)
        jobs, self.jobs = list(self.jobs.values()), {}
        self._on_loss(jobs)

    def _count(self, loss: Exception) -> None:
        self._losses += 1
        if self._losses >= FRUITLESS_LOSSES:
            raise ServiceError(
                f"An executor died {self._losses} times in a row without finishing a job; "
                f"it may be out of memory. The last time: {str(loss).strip() or 'no answer'}"
            )


async def _answer(reply: Any, seconds: float) -> Any:
    try:
        async with asyncio.timeout(seconds):
            return await reply
    except RayTaskError as error:
        raise error.cause from None
