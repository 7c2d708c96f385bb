"""`fanfold session`."""

import sys
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from api.cli import running
from api.cli.managing import print_json
from api.cli.summary import exit_status, summary
from api.cli.terminal import Exit, answer, say
from api.cli.workspace import Workspace
from context_tiers.preambles import require_room
from fanfold.config import LOCAL
from fanfold.errors import UsageError
from fanfold.intake import Placement
from fanfold.job_types.registry import load_job_types
from fanfold.jobs import Status
from fanfold.runs import DEFAULT_PROJECT
from fanfold.sessions import stages
from fanfold.sessions.processes import Process, read_process
from fanfold.sessions.views import SessionView, StageView, view
from fanfold.store import reports
from fanfold.store.sessions import records
from fanfold.text import storable_text


def start(prompt: str, models: Sequence[str], title: str | None, process_name: str | None) -> None:
    if prompt == "-":
        prompt = sys.stdin.buffer.read().decode("utf-8-sig", errors="replace")
    with Workspace() as workspace:
        models, process = models or [LOCAL], _process(workspace, process_name)
        for name in [*models, *process.model_names]:
            workspace.config.model(name)
        title, prompt = title and storable_text(title), storable_text(prompt)
        check = partial(require_room, map(workspace.config.model, models))
        starting = stages.start_session(
            workspace.db, DEFAULT_PROJECT, process, models, title, prompt, check
        )
        session = workspace.wait(starting)
    answer(session.id)
    say(f"Its first stage is {process.stages[0].slug}. Next: fanfold session generate {session.id}")


def generate(start_of_id: str, max_cost: float | None) -> Exit:
    with Workspace() as workspace:
        db = workspace.db
        session = workspace.wait(records.find_by_start(db, start_of_id))
        running.require_keys(workspace, map(workspace.config.model, session.models))
        placement = Placement(session.project_id, max_cost=max_cost, reserved=True)
        receipt = workspace.wait(stages.generate(workspace.intake, session, placement))
        if receipt.status is not Status.COMPLETED:
            say(f"Run {receipt.id}")
            spec = workspace.wait(reports.run_spec(db, receipt.id))
            running.get_ready(workspace, spec)
            running.attend(workspace, receipt.id, spec)
        report = workspace.wait(reports.report(db, receipt.id))
        seen = workspace.wait(view(db, session))
        answer("\n".join(_contributions(seen.stages[-1])))
        say(summary(report, workspace.wait(reports.failures(db, receipt.id))))
    say(_next_step(seen))
    return exit_status(report)


def give_feedback(start_of_id: str, text: str, on: Sequence[str]) -> None:
    responses = []
    for given in on:
        key, _, said = storable_text(given).partition("=")
        if not said.strip():
            raise UsageError('Write --on KEY=TEXT, such as --on thesis-2="Too vague."')
        responses.append((key, said))
    with Workspace() as workspace:
        session = workspace.wait(records.find_by_start(workspace.db, start_of_id))
        check = partial(require_room, map(workspace.config.model, session.models))
        text = storable_text(text)
        workspace.wait(stages.submit_responses(workspace.db, session, text, responses, check))
        say(_next_step(workspace.wait(view(workspace.db, session))))


def show(start_of_id: str, as_json: bool) -> None:
    with Workspace() as workspace:
        session = workspace.wait(records.find_by_start(workspace.db, start_of_id))
        seen = workspace.wait(view(workspace.db, session))
    if as_json:
        print_json(seen.model_dump(mode="json"))
    else:
        answer("\n".join(_lines(seen)))
        say(_next_step(seen))


def _process(workspace: Workspace, name: str | None) -> Process:
    if name and Path(name).suffix:
        load_job_types(workspace.config.job_modules)
        return read_process(Path(name))
    name = name and storable_text(name)
    return workspace.wait(stages.find_process(workspace.db, name, DEFAULT_PROJECT))


def _lines(session: SessionView) -> Iterator[str]:
    yield f"# {session.title or f'Session {session.id}'}\n\n{session.prompt}\n"
    for stage in session.stages:
        yield f"## Iteration {stage.iteration}, {stage.slug}: {stage.status or 'not generated'}\n"
        yield from _contributions(stage)
        if feedback := stage.feedback:
            on = [("the stage", feedback.text), *((r.key, r.text) for r in feedback.responses)]
            yield from (f"Feedback on {name}: {text}\n" for name, text in on if text)


def _contributions(stage: StageView) -> Iterator[str]:
    for made in stage.contributions:
        on = f", on {made.responds_to}" if made.responds_to not in (None, "prompt") else ""
        body = f"({made.status}: {made.error['message']})" if made.error else made.text
        yield f"### {made.key}, by {made.model}{on}\n\n{body}\n"


def _next_step(session: SessionView) -> str:
    place = f"Iteration {session.iteration}, stage {session.stage}."
    if session.stages[-1].status is Status.COMPLETED:
        return f'{place} Next: fanfold session feedback {session.id} --text "..."'
    return f"{place} Next: fanfold session generate {session.id}"
