"""One planner's time with one run: from the claim to the run's end, pause or loss."""

import asyncio
import time
import traceback
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import structlog

from executors.tasks import Verdict
from fanfold.errors import ConfigError, FanfoldError, JobError
from fanfold.jobs import Status
from fanfold.settings import Settings
from fanfold.signals import Signals, doze
from fanfold.store import leases
from fanfold.store.commits import FencedError
from fanfold.store.database import Database, StoreUnavailableError, patiently
from fanfold.store.leases import Lease
from fanfold.store.transitions import CANCELLED_ERROR
from planner.dispatcher import Dispatcher

CHECK_IN_SECONDS = 0.5
CANCEL_SECONDS = 1.0

log = structlog.get_logger()


class Ending(NamedTuple):
    status: Status
    error: JobError | None = None
    drain_seconds: float = 0.0


class Tenure:
    def __init__(
        self,
        db: Database,
        signals: Signals,
        settings: Settings,
        lease: Lease,
        executors: Sequence[Any],
    ) -> None:
        self._db = db
        self._signals = signals
        self._settings = settings
        self._lease = lease
        self._dispatcher = Dispatcher(db, lease, settings, executors)
        self._ending: asyncio.Future[Ending | None] = asyncio.get_running_loop().create_future()
        """None if the lease was lost."""

    def end(self, ending: Ending | None) -> None:
        """The first reason to stop is the one that counts."""
        if not self._ending.done():
            self._ending.set_result(ending)

    async def run(self) -> None:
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
        except* Exception as errors:  # noqa: BLE001 - whatever it was, the run must say so
            self.end(Ending(Status.FAILED, _breakdown(errors.exceptions[0]), CANCEL_SECONDS))
        else:
            failed, jobs = graph.last_step[Status.FAILED], graph.last_step.total()
            message = f"{failed:,} of the last step's {jobs:,} jobs failed."
            error = JobError("jobs_failed", message, {"failed": failed, "jobs": jobs})
            self.end(Ending(Status.COMPLETED) if graph.succeeded else Ending(Status.FAILED, error))

    async def _wind_down(self, ending: Ending | None) -> None:
        if ending is None:
            await self._dispatcher.detach(0)
            return
        status, error, drain_seconds = ending
        is_cancel = status is Status.CANCELLED
        verdict = Verdict(status, JobError(**CANCELLED_ERROR)) if is_cancel else None
        await self._dispatcher.detach(drain_seconds, verdict)
        with suppress(FencedError):
            await patiently(self._check_in)
        details = error.as_json() if error else None
        await patiently(partial(leases.release, self._db, self._lease, status, details))
        log.info("run_stopped", run_id=self._lease.run_id, status=status.value, error=details)
        await self._signals.announce(self._lease.run_id)

    async def _keep_checking_in(self) -> None:
        settings, renewed = self._settings, time.monotonic()
        with self._signals.alarm(self._lease.run_id) as alarm:
            while True:
                await doze(alarm, min(CHECK_IN_SECONDS, settings.heartbeat_seconds))
                try:
                    disconnected = await self._check_in()
                    if disconnected or time.monotonic() - renewed >= settings.heartbeat_seconds:
                        await leases.renew(self._db, self._lease, settings.lease_seconds)
                        renewed = time.monotonic()
                except StoreUnavailableError:
                    continue
                except FencedError:
                    self.end(None)
                    return

    async def _check_in(self) -> bool:
        graph = self._dispatcher.graph
        planned = graph.planned_jobs() if graph else []
        cancel_requested, disconnected = await leases.check_in(self._db, self._lease, planned)
        if cancel_requested:
            self.end(Ending(Status.CANCELLED, drain_seconds=CANCEL_SECONDS))
        return disconnected


def _breakdown(error: Exception) -> JobError:
    if isinstance(error, FanfoldError):
        return JobError(
            "misconfigured" if isinstance(error, ConfigError) else "broken_down", str(error)
        )
    stack_trace = "".join(traceback.format_exception(error))
    return JobError(
        "internal_error", f"{type(error).__name__}: {error}", {"stack_trace": stack_trace}
    )
