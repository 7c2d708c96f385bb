"""Has a Ray job attend a stored run. The job is told the run's id, and finds the rest itself."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from itertools import count

from cluster.jobs_api import JobsApi, RayJob
from fanfold.errors import ServiceError
from fanfold.jobs import Status
from fanfold.store import reports
from fanfold.store.database import Database, patiently
from fanfold.store.reports import RunReport

POLL_SECONDS = 0.5
# `ray job stop` would kill the job after three seconds, with its calls in flight.
JOB_VARIABLES = {"RAY_JOB_STOP_WAIT_TIME_S": "120"}


class Delegation:
    def __init__(self, jobs: JobsApi, db: Database, run_id: str) -> None:
        self._jobs = jobs
        self._db = db
        self._run_id = run_id

    async def start(self) -> tuple[RayJob, bool]:
        """The run's active job, and whether it had to be submitted."""
        # Ray takes an id only once, so two people who submit together get one job.
        for number in count(1):
            job_id = f"fanfold-{self._run_id}-{number}"
            job = await self._jobs.find(job_id)
            if job is None:
                break
            if job.is_active:
                return job, False
        command, metadata = f"fanfold attend {self._run_id}", {"fanfold_run": self._run_id}
        await self._jobs.submit(job_id, command, metadata, JOB_VARIABLES)
        return RayJob(job_id, "PENDING"), True

    async def follow(
        self, job: RayJob, show: Callable[[RunReport], None]
    ) -> tuple[RunReport, RayJob | None]:
        """Wait until the run has ended or is paused. If its job ends first, return that too."""
        while True:
            # The job first: what it stored before it ended is then in the report.
            with suppress(ServiceError):  # the run does not depend on the dashboard
                job = await self._jobs.find(job.id) or RayJob(job.id, "LOST")
            report = await patiently(lambda: reports.report(self._db, self._run_id))
            if report.finished_at or report.status is Status.PAUSED:
                return report, None
            if not job.is_active:
                return report, job
            show(report)
            await asyncio.sleep(POLL_SECONDS)
