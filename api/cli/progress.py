"""Shows a run's progress on standard error: a live table on a terminal, else plain lines."""

import sys
import time
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from api.cli.summary import batch_lines, step_line
from api.cli.terminal import harmless, say
from fanfold.money import dollars
from fanfold.store.reports import RunReport, StepProgress

RATE_SECONDS = 20
LINE_SECONDS = 5


class Pace:
    """A step's recent rate."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, int]] = deque()

    def measure(self, step: StepProgress, now: float) -> tuple[str, str]:
        """The rate and the time left, in words; empty while there is nothing to go by."""
        self._samples.append((now, step.ended))
        while now - self._samples[0][0] > RATE_SECONDS:
            self._samples.popleft()
        then, ended_then = self._samples[0]
        if step.ended <= ended_then or now <= then or step.ended >= step.planned:
            return "", ""
        rate = (step.ended - ended_then) / (now - then)
        left = timedelta(seconds=round((step.planned - step.ended) / rate))
        return f"{rate:,.1f}/s", f"{left} left"


@contextmanager
def progress_display() -> Iterator[Callable[[RunReport], None]]:
    paces: dict[int, Pace] = defaultdict(Pace)

    def paced(report: RunReport) -> list[tuple[StepProgress, tuple[str, str]]]:
        now = time.monotonic()
        return [(step, paces[n].measure(step, now)) for n, step in enumerate(report.steps)]

    if sys.stderr.isatty():
        console = Console(stderr=True)
        with Live("Starting…", console=console, transient=True, redirect_stdout=False) as live:
            yield lambda report: live.update(
                Group(_table(paced(report)), *(Text(harmless(x)) for x in batch_lines(report)))
            )
        return

    last_printed = time.monotonic()

    def print_lines(report: RunReport) -> None:
        nonlocal last_printed
        steps = paced(report)
        if time.monotonic() - last_printed >= LINE_SECONDS:
            last_printed = time.monotonic()
            for step, pace in steps:
                if step.planned:
                    say(", ".join(filter(None, [step_line(step), *pace])))
            for line in batch_lines(report):
                say(line)

    yield print_lines


def _table(steps: list[tuple[StepProgress, tuple[str, str]]]) -> Table:
    table = Table("step", "", box=None, pad_edge=False)
    for heading in ("done", "failed", "cached", "rate", "time", "cost"):
        table.add_column(heading, justify="right", no_wrap=True)
    for step, pace in steps:
        table.add_row(
            Text(harmless(step.step_name), no_wrap=True),
            ProgressBar(max(step.planned, 1), step.ended, width=12),
            f"{step.completed:,}/{step.planned:,}" if step.planned else f"{step.completed:,}",
            Text(f"{step.failed + step.skipped:,}", "red" if step.failed else ""),
            f"{step.cached:,}",
            *pace,
            dollars(step.cost),
        )
    return table
