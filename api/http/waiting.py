"""Holding an answer back until a run has stopped."""

import time

from api.http.backend import Backend
from fanfold.jobs import ENDED, Status
from fanfold.signals import doze
from fanfold.store import reports
from fanfold.store.reports import RunReport

LOOK_SECONDS = 0.5
"""Redis may be down, and then no alarm goes."""


async def report_when_stopped(backend: Backend, run_id: str, seconds: float) -> RunReport:
    """As soon as the run has ended or is paused, or else after so long."""
    deadline = time.monotonic() + seconds
    with backend.signals.alarm(run_id) as alarm:
        while True:
            report = await reports.report(backend.db, run_id)
            left = deadline - time.monotonic()
            if report.status in ENDED or report.status is Status.PAUSED or left <= 0:
                return report
            await doze(alarm, min(left, LOOK_SECONDS))
