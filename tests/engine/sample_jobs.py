"""Job types for the tests. A payload names a folder, where the handler and the test meet."""

import asyncio
import os
import time
from pathlib import Path

from pydantic import BaseModel

import fanfold

QUICKLY = fanfold.RetryPolicy(max_retries=2, base_delay_seconds=0.01, max_delay_seconds=0.02)
PATIENCE_POLLS = 6000


class Errand(BaseModel):
    folder: Path
    name: str = "job"
    key: str | None = None
    limit: int = 1
    fail: int = 0
    """So many attempts fail."""
    wait: float | None = None
    held: bool = False
    """It goes on only once the folder has a file `go`, or `go NAME`."""
    items: list[int] = []

    def note(self, what):
        with (self.folder / "ledger").open("a") as ledger:
            ledger.write(f"{what} {self.name}\n")

    @property
    def may_end(self):
        gates = (self.folder / name for name in ("go", f"go {self.name}"))
        return not self.held or any(gate.exists() for gate in gates)


class Report(BaseModel):
    name: str
    attempt: int
    items: list[int] = []


async def errand(job: fanfold.JobContext, payload: Errand) -> Report:
    payload.note("start")
    try:
        job.progress("Under way")
        if job.attempt <= payload.fail:
            raise fanfold.RetryableError("Not yet.", retry_after_seconds=payload.wait)
        for _ in range(PATIENCE_POLLS):
            await asyncio.sleep(0.02)
            if payload.may_end:
                break
        return Report(name=payload.name, attempt=job.attempt, items=payload.items)
    finally:
        payload.note("end")


def under_its_key(payload):
    return payload.key and (payload.key, payload.limit)


def merged(waiting, new):
    return waiting.model_copy(update={"items": waiting.items + new.items})


def noting(stage):
    return lambda event: event.payload.note(
        f"{stage}:{event.result.name}" if event.result else stage
    )


HOOKS = {f"on_{s}": noting(s) for s in ("queued", "started", "completed", "failed", "cancelled")}
BY_NAME = {"dedupe_key": lambda payload: f"{payload.folder} {payload.name}"}

for name, options in {
    "errand": {"concurrency": under_its_key},
    "hooked": HOOKS,
    "badly_hooked": {"on_started": lambda event: 1 / 0, "on_completed": lambda event: 1 / 0},
    "serial": {"serial": True},
    "reused": {"reuse": True},
    "hasty": {"timeout_seconds": 0.2},
    "single_flight": {"dedupe": "single_flight"},
    "drop_duplicate": {"dedupe": "drop_duplicate", **BY_NAME},
    "merge_duplicate": {"dedupe": "merge_duplicate", "merge": merged, "serial": True, **BY_NAME},
}.items():
    fanfold.job(name, retry=QUICKLY, **options)(errand)


@fanfold.job("stepwise", retry=QUICKLY)
def stepwise(job: fanfold.SyncJobContext, payload: Errand) -> int:
    """Does each item once, and is held or fails after the second."""
    for number in range(job.checkpoint or 0, len(payload.items)):
        payload.note(f"item{number}")
        job.write(f"item {number}", {"value": payload.items[number], "attempt": job.attempt})
        job.save_checkpoint(number + 1)
        if number == 1 and job.attempt <= payload.fail:
            raise ValueError("No such luck.")
        for _ in range(PATIENCE_POLLS if number == 1 else 0):
            if payload.may_end:
                break
            job.progress("Waiting")
            time.sleep(0.02)
    return sum(payload.items)


@fanfold.job("deaf", grace_seconds=0.3)
def deaf(job: fanfold.SyncJobContext, payload: Errand) -> None:
    payload.note("start")
    for _ in range(PATIENCE_POLLS):
        if payload.may_end:
            break
        time.sleep(0.02)
    try:
        job.write("late", True)
    finally:
        payload.note("end")


@fanfold.job("polite", cancel="signal")
async def polite(job: fanfold.JobContext, payload: Errand) -> str:
    payload.note("start")
    for _ in range(PATIENCE_POLLS):
        if job.cancelled:
            await job.write("farewell", True)
            break
        await asyncio.sleep(0.02)
    return "half done"


@fanfold.job("faulty")
async def faulty(job: fanfold.JobContext, how: str) -> int:
    if how == "exit":
        raise SystemExit
    if how == "crash":
        os._exit(1)
    if how == "own error":
        raise fanfold.JobError("no_stock", "Sold out.", {"item": "\0", "when": Path("now")})
    return "not a number"


class Text(BaseModel):
    text: str
    times: int = 1


@fanfold.job("shout")
def shout(job: fanfold.SyncJobContext, payload: Text) -> str:
    return payload.text.upper() * payload.times
