"""`fanfold watch`. It only reads, so it needs no server, and leaving changes nothing."""

import asyncio
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial

from api.cli.interrupts import on_stop_signal
from api.cli.narration import Narrator
from api.cli.progress import progress_display
from api.cli.summary import exit_status, summary
from api.cli.terminal import Exit, say
from api.cli.workspace import Workspace
from fanfold.jobs import JobType, Priority, Status
from fanfold.store import reports
from fanfold.store.database import Database, patiently
from fanfold.store.events import read_events
from fanfold.store.reports import RunReport

POLL_SECONDS = 0.1
UNATTENDED_POLLS = 30
EVENTS_PER_READ = 500


def watch(run_id: str) -> Exit:
    with Workspace() as workspace:
        db = workspace.db
        run_id = workspace.wait(reports.find_run(db, run_id))
        try:
            report = workspace.wait(_follow_until_interrupted(db, run_id))
        except asyncio.CancelledError:
            say(f"Stopped watching. To stop the run itself: fanfold cancel {run_id}")
            return Exit.INTERRUPTED
        say(summary(report, workspace.wait(reports.failures(db, run_id))))
    return exit_status(report)


async def _follow_until_interrupted(db: Database, run_id: str) -> RunReport:
    with ExitStack() as display:
        show = display.enter_context(progress_display())
        # The live table would draw over a line of text that is still growing.
        with Narrator(before_text=display.close) as narrator:
            following = asyncio.create_task(_follow(db, run_id, show, narrator))
            loop = asyncio.get_running_loop()
            with on_stop_signal(lambda: loop.call_soon_threadsafe(following.cancel)):
                say(f"Watching run {run_id}")
                return await following


async def _follow(
    db: Database, run_id: str, show: Callable[[RunReport], None], narrator: Narrator
) -> RunReport:
    """Returns when the run has ended or is paused."""
    seq = unattended_polls = 0
    while True:
        report = await patiently(partial(reports.report, db, run_id))
        # A bulk run has nothing to narrate, and its log may have millions of events.
        if report.priority is Priority.INTERACTIVE or report.type != JobType.PLAN:
            seq = await _narrate(db, report, seq, narrator)
        if report.finished_at or report.status is Status.PAUSED:
            return report
        if not narrator.has_printed_text:
            show(report)
        unattended_polls = 0 if report.attended else unattended_polls + 1
        if unattended_polls == UNATTENDED_POLLS:
            narrator.remark(f"No worker has it yet. To run it here: fanfold resume {run_id}")
        await asyncio.sleep(POLL_SECONDS)


async def _narrate(db: Database, report: RunReport, seq: int, narrator: Narrator) -> int:
    while seq < report.last_seq:
        events = await patiently(partial(read_events, db, report.id, seq, EVENTS_PER_READ))
        for event in events:
            narrator.hear(event)
        seq = events[-1].seq if events else report.last_seq  # the rest is past retention
    return seq
