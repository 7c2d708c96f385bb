"""`fanfold submit`, and `fanfold attend`, which is what its Ray job runs."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from api.cli import running
from api.cli.interrupts import on_stop_signal
from api.cli.progress import progress_display
from api.cli.summary import exit_status, summary
from api.cli.terminal import Exit, say
from api.cli.workspace import Workspace
from cluster.delegation import Delegation
from cluster.jobs_api import JobsApi, RayJob
from fanfold.errors import ConfigError, FanfoldError, NotFoundError, ServiceError
from fanfold.roots import definition_of
from fanfold.store import reports
from fanfold.store.reports import RunReport
from fanfold.submission import RunRequest


def submit(
    request: RunRequest,
    address: str | None,
    output: Path | None,
    all_steps: bool,
    max_cost: float | None,
) -> Exit:
    running.check_request(request, output)
    with Workspace() as workspace, _jobs_api(workspace, address) as jobs:
        _require_shared_services(workspace, "here, to the servers that the cluster uses")
        workspace.wait(jobs.check())
        run_id, spec = running.store(workspace, request, max_cost, running.warn_about_counting)
        running.warn_about_windows(spec)
        try:
            report = workspace.wait(_delegate(jobs, Delegation(jobs, workspace.db, run_id)))
        except asyncio.CancelledError:
            say(
                f"Stopped following. To follow it again: fanfold watch {run_id}\n"
                f"For its results, once it has ended: fanfold results {run_id}\n"
                f"To stop the run itself: fanfold cancel {run_id}"
            )
            return Exit.INTERRUPTED
        return running.conclude(workspace, report, spec, output, all_steps)


def attend(run_id: str) -> Exit:
    """It prints no results: they would be in Ray's logs, for anyone who sees the dashboard."""
    with Workspace() as workspace:
        _require_shared_services(workspace, "on the cluster's nodes, before Ray starts")
        try:
            spec = workspace.wait(reports.run_spec(workspace.db, run_id))
        except NotFoundError:
            raise ConfigError(
                f"The cluster's database has no run {run_id}. FANFOLD_DATABASE_URL must name the "
                "same database on its nodes and for `fanfold submit`."
            ) from None
        for type in spec.job_types:
            definition_of(type, workspace.config)
        report = running.attend(workspace, run_id, spec)
        say(summary(report, workspace.wait(reports.failures(workspace.db, run_id))))
        return exit_status(report)


@contextmanager
def _jobs_api(workspace: Workspace, address: str | None) -> Iterator[JobsApi]:
    jobs = JobsApi(address)
    try:
        yield jobs
    finally:
        workspace.wait(jobs.close())


def _require_shared_services(workspace: Workspace, where: str) -> None:
    if unset := workspace.services.unset_variables:
        raise ConfigError(
            "A submitted run reaches its Ray job through Postgres and Valkey, and the embedded "
            f"ones serve only one machine. Set {' and '.join(unset)} {where}."
        )


async def _delegate(jobs: JobsApi, delegation: Delegation) -> RunReport:
    following = asyncio.create_task(_follow(jobs, delegation))
    loop = asyncio.get_running_loop()
    with on_stop_signal(lambda: loop.call_soon_threadsafe(following.cancel)):
        return await following


async def _follow(jobs: JobsApi, delegation: Delegation) -> RunReport:
    while True:
        job, is_new = await delegation.start()
        verb = "Submitted" if is_new else "Following"
        say(f"{verb} Ray job {job.id}: {jobs.url}/#/jobs/{job.id}")
        with progress_display() as show:
            report, ended_early = await delegation.follow(job, show)
        if ended_early is None:
            return report
        # An earlier submission's job may have been on its way out already.
        if is_new:
            raise _failure(ended_early)


def _failure(job: RayJob) -> FanfoldError:
    kind = ConfigError if job.exit_status == Exit.BAD_USAGE else ServiceError
    lines = [
        f"Ray job {job.id} ended before its run did: {job.status.lower()}.",
        job.message.strip(),
        "What is finished is kept. The same command goes on from there.",
    ]
    return kind("\n".join(filter(None, lines)))
