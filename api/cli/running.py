"""`fanfold run` and `fanfold resume`."""

import asyncio
import tempfile
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO

from api.cli.interrupts import on_stop_signal
from api.cli.progress import progress_display
from api.cli.results import deliver_results
from api.cli.summary import exit_status, summary
from api.cli.terminal import Exit, say
from api.cli.workspace import Workspace
from cluster.attendance import Attendance
from cluster.embedded.home import make_home, unusable_home
from context_tiers.counting import counting_warning
from fanfold.config import ModelSettings
from fanfold.errors import ConfigError, FanfoldError, UsageError
from fanfold.intake import Placement
from fanfold.outputs import check_output_path
from fanfold.providers import missing_key
from fanfold.runs import RunSpec
from fanfold.store import reports
from fanfold.store.reports import RunReport
from fanfold.store.spool import Spool
from fanfold.submission import RunRequest, specify


def run(request: RunRequest, output: Path | None, all_steps: bool, max_cost: float | None) -> Exit:
    check_request(request, output)
    with Workspace() as workspace:
        run_id, spec = store(workspace, request, max_cost, partial(get_ready, workspace))
        return conclude(workspace, attend(workspace, run_id, spec), spec, output, all_steps)


def check_request(request: RunRequest, output: Path | None) -> None:
    if not request.inputs:
        raise UsageError("There is nothing to run on. Add --input PATH, a file or a folder.")
    if output:
        check_output_path(output)


def store(
    workspace: Workspace,
    request: RunRequest,
    max_cost: float | None,
    before_storing: Callable[[RunSpec], None],
) -> tuple[str, RunSpec]:
    """Store a run that no worker takes, or find the same command's unfinished one."""
    config = workspace.config
    with _scratch_file(workspace.settings.home) as file:
        spool = Spool(file)
        spec = specify(request, config, spool.add)
        before_storing(spec)
        name = spec.recipe.name or Path(request.draft.origin).name
        placement = Placement(max_cost=max_cost, reserved=True)
        submit = workspace.intake.submit_run(name, spec, spool, placement)
        run_id, _, is_new = workspace.wait(submit)
    say(f"Run {run_id}" if is_new else f"Going on with run {run_id}")
    return run_id, spec


def resume(start_of_id: str, output: Path | None, all_steps: bool, max_cost: float | None) -> Exit:
    if output:
        check_output_path(output)
    with Workspace() as workspace:
        db = workspace.db
        run_id = workspace.wait(reports.find_run(db, start_of_id))
        spec = workspace.wait(reports.run_spec(db, run_id))
        report = workspace.wait(reports.report(db, run_id))
        if report.is_flawless:
            return conclude(workspace, report, spec, output, all_steps)
        get_ready(workspace, spec)
        workspace.wait(workspace.intake.resume(run_id, reserved=True, max_cost=max_cost))
        say(f"Going on with run {run_id}")
        return conclude(workspace, attend(workspace, run_id, spec), spec, output, all_steps)


def _scratch_file(home: Path) -> IO[bytes]:
    """In the home, because the system's temporary folder is often in memory."""
    make_home(home)
    try:
        return tempfile.TemporaryFile(dir=home)
    except OSError as error:
        raise unusable_home(home, error) from error


def require_keys(workspace: Workspace, models: Iterable[ModelSettings]) -> None:
    for model in models:
        if workspace.services.ray_is_embedded and (variable := missing_key(model)):
            raise ConfigError(f'Model "{model.name}" needs a key. Set {variable}.')


def get_ready(workspace: Workspace, spec: RunSpec) -> None:
    services = workspace.services
    require_keys(workspace, spec.models.values())
    services.start_ray()

    def connect() -> None:
        with suppress(FanfoldError):  # whoever needs Ray tries again, and reports it
            services.connect_ray()

    if services.ray_is_embedded:
        threading.Thread(target=connect, daemon=True).start()
    else:
        services.connect_ray()  # a cluster that will not do is refused before a run is stored
    for model in spec.models.values():
        if model.provider == "local" and services.ray_is_embedded:
            from fanfold.providers.local import prepare

            prepare(model)
    warn_about_counting(spec)


def warn_about_counting(spec: RunSpec) -> None:
    for warning in filter(None, map(counting_warning, spec.models.values())):
        say(f"Warning: {warning}")


def warn_about_windows(spec: RunSpec) -> None:
    for model in spec.models.values():
        if model.window_warning:
            say(f"Warning: {model.window_warning}")


def attend(workspace: Workspace, run_id: str, spec: RunSpec) -> RunReport:
    """Work on the run, showing its progress, until it has ended or is paused."""
    warn_about_windows(spec)
    attendance = Attendance(workspace.services, workspace.settings, workspace.db, run_id)

    def interrupt() -> None:
        attendance.interrupt()
        with suppress(OSError):  # the terminal may be gone
            say("Pausing once the calls in flight have ended. Ctrl-C again gives them up.")

    async def see_through() -> RunReport:
        loop = asyncio.get_running_loop()
        with (
            on_stop_signal(lambda: loop.call_soon_threadsafe(interrupt)),
            progress_display() as show,
        ):
            return await attendance.see_through(spec, workspace.config.job_modules, show)

    return workspace.wait(see_through())


def conclude(
    workspace: Workspace, report: RunReport, spec: RunSpec, output: Path | None, all_steps: bool
) -> Exit:
    if report.finished_at or report.error:
        deliver_results(workspace, report.id, spec, output, all_steps)
    say(summary(report, workspace.wait(reports.failures(workspace.db, report.id)), output))
    return exit_status(report)
