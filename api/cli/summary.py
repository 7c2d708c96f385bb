"""A run's state in words: what was done, what went wrong, and what to do next."""

import shlex
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path

from api.cli.terminal import Exit, counted
from fanfold.jobs import Status
from fanfold.money import dollars
from fanfold.store.reports import FailureGroup, RunReport, StepProgress

MESSAGE_CHARACTERS = 700

_NEED_AN_EDIT = {"model_misconfigured", "template_error", "context_exceeded", "truncated"}


def summary(report: RunReport, failures: Sequence[FailureGroup], output: Path | None = None) -> str:
    return "\n".join([*_lines(report, failures), *_next_step(report, failures, output)])


def exit_status(report: RunReport) -> Exit:
    if not report.finished_at:
        return Exit.PAUSED if report.error else Exit.INTERRUPTED
    return Exit.COMPLETED if report.status is Status.COMPLETED else Exit.FAILED


def state(report: RunReport) -> str:
    """Its status, but a run whose command was killed is not really executing."""
    is_orphan = report.status is Status.EXECUTING and not report.attended
    return "interrupted" if is_orphan else report.status


def step_line(step: StepProgress) -> str:
    counts = {
        "cached": step.cached,
        "saw only part": step.partial,
        "failed": step.failed,
        "skipped": step.skipped,
        "cancelled": step.cancelled,
    }
    total = max(step.planned, step.ended)
    parts = [f"{step.completed:,}/{total:,} done" if total else "no jobs"]
    parts += [f"{number:,} {word}" for word, number in counts.items() if number]
    if step.cost:
        parts.append(dollars(step.cost))
    return f"{step.step_name}: {', '.join(parts)}"


def batch_lines(report: RunReport) -> Iterator[str]:
    for batch in report.pending_batches:
        since = f"{batch.created_at.astimezone():%Y-%m-%d %H:%M}"
        size = counted(batch.calls, "call")
        yield f"Batch {batch.id or '(unconfirmed)'}, sent {since}, is pending: {size}."


def _lines(report: RunReport, failures: Sequence[FailureGroup]) -> Iterator[str]:
    cost = f", {dollars(report.cost)}" if report.cost else ""
    yield f"Run {report.id} {state(report)}: {counted(report.calls, 'model call')}{cost}."
    for number, step in enumerate(report.steps, start=1):
        yield f"  {step_line(step)}"
        for group in failures:
            is_the_runs_error = report.error and report.error["type"] == group.type
            if group.step == number and not is_the_runs_error:
                yield f"    {_failure_line(group)}"
    yield from batch_lines(report)
    if report.max_cost is not None and not _needs_higher_cap(report):  # its error says as much
        yield f"{dollars(report.charged)} of its {dollars(report.max_cost)} is spent or reserved."
    if partial := report.steps[-1].partial:
        yield (
            f"{counted(partial, 'result')} saw only part of the sources: see context.coverage. "
            + ("Inputs that failed count as unread. " if failures else "")
            + 'Where a step retrieves, set its context.overflow to "fold" to read everything, or '
            "use a model with a larger window."
        )
    if report.error:
        yield report.error["message"]


def _next_step(
    report: RunReport, failures: Sequence[FailureGroup], output: Path | None
) -> Iterator[str]:
    resume = shlex.join(
        ["fanfold", "resume", report.id, *(["--output", str(output)] if output else [])]
    )
    causes = {group.type for group in failures}
    if report.error and report.status is Status.PAUSED:
        needs_more = _needs_higher_cap(report)
        yield f"What is finished is kept. To go on: {resume}{' --max-cost USD' * needs_more}"
    elif causes & _NEED_AN_EDIT:
        # `resume` would use the run's own copy of the recipe and the models' settings.
        yield "Mend the cause and run the same command again. Finished results will be reused."
    elif report.status in (Status.FAILED, Status.CANCELLED) or (report.finished_at and failures):
        yield f"To retry what did not complete: {resume}"
        if "provider_unavailable" in causes:
            yield "If base_url was wrong, mend it and run the same command again instead."
    elif not report.finished_at and not report.attended:
        yield f"What is finished is kept. To go on: {resume}"


def _needs_higher_cap(report: RunReport) -> bool:
    return bool(report.error and report.error["details"].get("scope") == "run")


def _failure_line(group: FailureGroup) -> str:
    example = f' ({"such as " if group.jobs > 1 else ""}"{group.key}")' if group.key else ""
    message = textwrap.shorten(group.message, MESSAGE_CHARACTERS)
    return f"{group.jobs:,} {group.type}{example}: {message}"
