"""The commands that look at stored runs, or end them. None of them needs Ray."""

import asyncio
import sys
from pathlib import Path
from typing import Any

import orjson

from api.cli.results import deliver_results
from api.cli.summary import state, summary
from api.cli.terminal import answer, say
from api.cli.workspace import Workspace
from fanfold.intake import Intake
from fanfold.money import dollars
from fanfold.outputs import check_output_path
from fanfold.store import reports
from fanfold.store.database import Database

CANCEL_POLL_SECONDS = 0.1
CANCEL_POLLS = 100


def list_runs(limit: int, as_json: bool) -> None:
    with Workspace() as workspace:
        recent = workspace.wait(reports.recent_reports(workspace.db, limit))
    if as_json:
        print_json([report.model_dump(mode="json") for report in recent])
        return
    if not recent:
        say("There are no runs yet.")
        return
    answer(f"{'run':<16}  {'started':<16}  {'status':<11}  {'calls':>9}  {'cost':>9}  recipe")
    for run in recent:
        started = f"{run.created_at.astimezone():%Y-%m-%d %H:%M}"
        spent = f"{run.calls:>9,}  {dollars(run.cost):>9}"
        answer(f"{run.id}  {started}  {state(run):<11}  {spent}  {run.name}")


def show_status(start_of_id: str, as_json: bool) -> None:
    with Workspace() as workspace:
        run_id = workspace.wait(reports.find_run(workspace.db, start_of_id))
        report = workspace.wait(reports.report(workspace.db, run_id))
        failures = workspace.wait(reports.failures(workspace.db, run_id))
    if as_json:
        print_json(report.model_dump(mode="json"))
    else:
        answer(summary(report, failures))


def show_results(start_of_id: str, output: Path | None, all_steps: bool) -> None:
    if output:
        check_output_path(output)
    with Workspace() as workspace:
        run_id = workspace.wait(reports.find_run(workspace.db, start_of_id))
        report = workspace.wait(reports.report(workspace.db, run_id))
        spec = workspace.wait(reports.run_spec(workspace.db, run_id))
        deliver_results(workspace, run_id, spec, output, all_steps)
    if not report.finished_at:
        say(f"Run {run_id} is {state(report)}: these are its results so far.")


def cancel(start_of_id: str) -> None:
    with Workspace() as workspace:
        run_id = workspace.wait(reports.find_run(workspace.db, start_of_id))
        say(workspace.wait(_cancel(workspace.db, workspace.intake, run_id)))


async def _cancel(db: Database, intake: Intake, run_id: str) -> str:
    _warn(await intake.cancel(run_id))
    for _ in range(CANCEL_POLLS):
        report = await reports.report(db, run_id)
        if report.finished_at:
            return f"Run {run_id} {report.status}."
        if not report.attended:  # its planner died before it could act
            _warn(await intake.cancel(run_id))
        await asyncio.sleep(CANCEL_POLL_SECONDS)
    return f"Run {run_id} will stop as soon as its planner answers."


def delete(start_of_id: str) -> None:
    with Workspace() as workspace:
        run_id = workspace.wait(reports.find_run(workspace.db, start_of_id))
        _warn(workspace.wait(workspace.intake.delete(run_id)))
    say(f"Run {run_id} deleted.")


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}")


def print_json(value: Any) -> None:
    sys.stdout.buffer.write(orjson.dumps(value, option=orjson.OPT_INDENT_2) + b"\n")
