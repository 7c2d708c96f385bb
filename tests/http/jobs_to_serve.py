"""The job types of the served project."""

import asyncio
import logging
from pathlib import Path

from pydantic import BaseModel

import fanfold


class Sum(BaseModel):
    a: int
    b: int


class Total(BaseModel):
    total: int


class Wait(BaseModel):
    until_file: str


@fanfold.job("add", priority="interactive")
async def add(job, payload: Sum) -> Total:
    job.progress("Adding")
    await job.write("first", payload.a)
    return Total(total=payload.a + payload.b)


@fanfold.job("echo", dedupe="drop_duplicate", reuse=True)
async def echo(job, payload):
    return payload


@fanfold.job("fail")
async def fail(job, payload):
    logging.getLogger("mine").warning("About to break.")
    raise ValueError("It broke.")


@fanfold.job("wait", dedupe="single_flight", grace_seconds=0.1)
async def wait(job, payload: Wait) -> str:
    job.progress("Waiting")
    for _ in range(2400):
        if Path(payload.until_file).exists():
            break
        await asyncio.sleep(0.05)
    return "done"


@fanfold.job("wait_in_line", serial=True)
async def wait_in_line(job, payload: Wait) -> str:
    return await wait.handler(job, payload)


@fanfold.tool("add_up")
def add_up(call: fanfold.ToolContext, numbers: Sum):
    """Add two numbers."""
    return {"total": numbers.a + numbers.b, "session_id": call.session_id}


@fanfold.job("ignore_cancel", serial=True, cancel="signal", grace_seconds=0.1)
async def ignore_cancel(job, payload: Wait) -> str:
    return await wait.handler(job, payload)
