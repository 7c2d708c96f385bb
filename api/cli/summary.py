"""A run's state in words: what was done, what went wrong, and what to do next."""

import textwrap
from collections.abc import Iterator, Sequence

from api.cli.terminal import counted, dollars
from fanfold.jobs import Status
from fanfold.store.reports import FailureGroup, RunReport, StepProgress

MESSAGE_CHARACTERS = 700


def summary(report: RunReport, failures: Sequence[FailureGroup]) -> str:
    return "\n".join(_lines(report, failures))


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
    parts = [f"{step.completed:,}/{max(step.planned, step.ended):,} done"]
    parts += [f"{number:,} {word}" for word, number in counts.items() if number]
    if step.cost:
        parts.append(dollars(step.cost))
    return f"{step.step_name}: {', '.join(parts)}"


def _lines(report: RunReport, failures: Sequence[FailureGroup]) -> Iterator[str]:
    cost = f", {dollars(report.cost)}" if report.cost else ""
    yield f"Run {report.id} {state(report)}: {counted(report.calls, 'model call')}{cost}."
    for index, step in enumerate(report.steps):
        yield f"  {step_line(step)}"
        for group in failures:
            if group.step == index:
                yield f"    {_failure_line(group)}"
    if partial := report.steps[-1].partial:
        yield (
            f"{counted(partial, 'result')} saw only part of the sources: see context.coverage. "
            'To read everything, set the step\'s context.overflow to "fold", use a model with a '
            "larger window, or mend the inputs that failed."
        )
    if report.error:
        yield report.error["message"]
    if report.status in (Status.FAILED, Status.CANCELLED):
        yield f"To retry what did not complete: fanfold resume {report.id}"
    elif not report.finished_at and not report.attended:
        yield f"What is finished is kept. To go on: fanfold resume {report.id}"


def _failure_line(group: FailureGroup) -> str:
    example = f' ({"such as " if group.jobs > 1 else ""}"{group.key}")' if group.key else ""
    message = textwrap.shorten(group.message, MESSAGE_CHARACTERS)
    return f"{group.jobs:,} {group.type}{example}: {message}"
