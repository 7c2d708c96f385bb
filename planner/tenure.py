"""One planner's time with one run: from the claim to the run's end, pause or loss."""

import asyncio
import time
import traceback
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from executors.process import Connections
from executors.tasks import HaltError, Verdict
from fanfold.batch_cancelling import cancel_batches
from fanfold.errors import ConfigError, FanfoldError, JobError
from fanfold.job_types.registry import load_job_types
from fanfold.jobs import Status
from fanfold.logs import log
from fanfold.signals import Signals, doze
from fanfold.stops import report_stop
from fanfold.store import leases
from fanfold.store.commits import FencedError
from fanfold.store.database import Database, StoreUnavailableError, patiently
from fanfold.store.leases import Lease, Setback
from fanfold.store.results import stored_outcomes
from fanfold.store.transitions import CANCELLED_ERROR
from planner.dispatcher import Dispatcher
from planner.graph.graph import Graph
from planner.graph.lone import LoneJob, lost_too_often
from planner.roster import Roster

CHECK_IN_SECONDS = 0.5
CANCEL_SECONDS = 1.0
PAUSE_SECONDS = 120


class Ending(NamedTuple):
    status: Status
    error: JobError | None = None
    drain_seconds: float = 0.0
    setback: Setback | None = None


class Tenure:
    def __init__(
        self,
        db: Database,
        signals: Signals,
        connections: Connections,
        lease: Lease,
        roster: Roster,
    ) -> None:
        self.lease = lease
        self._db = db
        self._signals = signals
        self._settings = connections.settings
        self._job_modules = connections.job_modules
        self._dispatcher = Dispatcher(db, lease, connections.settings, roster)
        self._began = time.monotonic()
        self._jobs_told = 0
        self._ending: asyncio.Future[Ending | None] = asyncio.get_running_loop().create_future()
        """None if the lease was lost."""

    def end(self, ending: Ending | None) -> None:
        """The first reason to stop is the one that counts."""
        if not self._ending.done():
            self._ending.set_result(ending)

    def note_new_roster(self) -> None:
        self._dispatcher.note_new_roster()

    async def run(self) -> None:
        lease = self.lease
        if lease.cancel_requested:
            self.end(Ending(Status.CANCELLED))
        elif lease.losses > self._settings.max_retries and not lease.spec.job:
            self.end(Ending(Status.FAILED, lost_too_often(lease)))
        dispatching = asyncio.create_task(self._dispatch())
        checking_in = asyncio.create_task(self._keep_checking_in())
        try:
            ending = await self._ending
            dispatching.cancel()
            await self._wind_down(ending)
        finally:
            dispatching.cancel()
            checking_in.cancel()

    async def _dispatch(self) -> None:
        try:
            graph = await self._dispatcher.run()
        except* FencedError:
            self.end(None)
        except* HaltError as halts:
            status, error = _first(halts).args[0]
            seconds = self._settings.drain_seconds
            # A paused run goes on, and would pay again for any call that it gave up.
            self.end(Ending(status, error, max(seconds, PAUSE_SECONDS * (status is Status.PAUSED))))
        except* Exception as errors:  # noqa: BLE001 - whatever it was, the run must say so
            self.end(Ending(Status.FAILED, _breakdown(_first(errors)), CANCEL_SECONDS))
        else:
            self.end(_ending_of(graph))

    async def _wind_down(self, ending: Ending | None) -> None:
        if ending is None:
            await self._dispatcher.detach(0)
            return
        db, lease, status = self._db, self.lease, ending.status
        error, result = ending.error.as_json() if ending.error else None, None
        verdict = (
            Verdict(status, JobError(**CANCELLED_ERROR)) if status is Status.CANCELLED else None
        )
        await self._dispatcher.detach(ending.drain_seconds, verdict)
        with suppress(FencedError):
            await patiently(self._check_in)
        is_over = status in (Status.CANCELLED, Status.COMPLETED)
        if lease.spec.batch and is_over:  # first, since a command ends with its run
            await patiently(partial(cancel_batches, db, lease.run_id))
        if lease.spec.job:  # if the job has ended, even during the drain, the run ends as it did
            for stored in await patiently(partial(stored_outcomes, db, [lease.run_id])):
                status, error, result = stored.status, stored.error, stored.data
        stop = await patiently(partial(leases.release, db, lease, status, error, ending.setback))
        self._signals.announce(lease.run_id)
        if stop:
            await report_stop(stop, self._job_modules, result)
            if lease.spec.batch and stop.status is Status.CANCELLED and not is_over:
                await patiently(partial(cancel_batches, db, lease.run_id))  # it was about to pause

    async def _keep_checking_in(self) -> None:
        settings, renewed = self._settings, time.monotonic()
        with self._signals.alarm(self.lease.run_id) as alarm:
            while True:
                await doze(alarm, min(CHECK_IN_SECONDS, settings.heartbeat_seconds))
                try:
                    disconnected = await self._check_in()
                    if disconnected or time.monotonic() - renewed >= settings.heartbeat_seconds:
                        await leases.renew(self._db, self.lease, settings.lease_seconds)
                        renewed = time.monotonic()
                        await self._tell_progress()
                except StoreUnavailableError:
                    continue
                except FencedError:
                    self.end(None)
                    return

    async def _check_in(self) -> bool:
        graph = self._dispatcher.graph
        planned = graph.planned_jobs() if graph else []
        cancel_requested, disconnected = await leases.check_in(self._db, self.lease, planned)
        if cancel_requested:
            self.end(Ending(Status.CANCELLED, drain_seconds=CANCEL_SECONDS + self._grace_seconds()))
        return disconnected

    async def _tell_progress(self) -> None:
        graph = self._dispatcher.graph
        if not isinstance(graph, Graph) or graph.ended_jobs == self._jobs_told:
            return
        self._jobs_told = graph.ended_jobs
        data = {
            "elapsed_ms": round((time.monotonic() - self._began) * 1000),
            "message": f"{graph.ended_jobs:,} of {sum(graph.planned_jobs()):,} jobs have ended.",
        }
        await leases.note_progress(self._db, self.lease, data)
        self._signals.announce_events(self.lease.run_id)

    def _grace_seconds(self) -> float:
        if types := self.lease.spec.job_types:
            with suppress(ConfigError, KeyError):  # then no such handler is running
                known = load_job_types(self._job_modules)
                return max(known[type].grace_seconds for type in types)
        return 0.0


def _ending_of(graph: Graph | LoneJob) -> Ending:
    if isinstance(graph, LoneJob):
        assert graph.outcome
        return Ending(graph.outcome.status, setback=graph.outcome.setback)
    if graph.succeeded:
        return Ending(Status.COMPLETED)
    failed, jobs = graph.last_step[Status.FAILED], graph.last_step.total()
    message = f"{failed:,} of the last step's {jobs:,} jobs failed."
    return Ending(Status.FAILED, JobError("jobs_failed", message, {"failed": failed, "jobs": jobs}))


def _first(error: Exception) -> Exception:
    """Each task group on the way up has wrapped it once more."""
    return _first(error.exceptions[0]) if isinstance(error, ExceptionGroup) else error


def _breakdown(error: Exception) -> JobError:
    if isinstance(error, FanfoldError):
        return JobError(
            "misconfigured" if isinstance(error, ConfigError) else "broken_down", str(error)
        )
    # Not in the error, which reaches whoever may watch the run.
    log.error("internal_error", stack_trace="".join(traceback.format_exception(error)))
    return JobError("internal_error", f"{type(error).__name__}: {error}")
