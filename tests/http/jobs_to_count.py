"""Job types that only the metrics' test uses, so that their counts are its own."""

import asyncio

import fanfold

QUICKLY = fanfold.RetryPolicy(base_delay_seconds=0.01, max_delay_seconds=0.02)


@fanfold.job("holder", serial=True, dedupe="single_flight", grace_seconds=0.1)
async def holder(job, payload):
    await asyncio.sleep(120)


@fanfold.job("stumbler", retry=QUICKLY)
async def stumbler(job, payload):
    if job.checkpoint is None:
        await job.save_checkpoint("halfway")
        raise fanfold.JobError("stumbled", "Once.") if payload else fanfold.RetryableError("Once.")
