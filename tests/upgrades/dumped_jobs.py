"""The job type in the dumps. Its name, payload and checkpoint must stay as they are."""

import asyncio

import fanfold

LONGEST_HOLD_SECONDS = 300


@fanfold.job("two_halves")
async def two_halves(job: fanfold.JobContext, payload: dict[str, str]) -> dict[str, str]:
    if job.checkpoint is None:
        await job.write("draft", payload["text"].upper())
        await job.save_checkpoint({"first_half": payload["text"]})
        job.progress("Half way")
        await asyncio.sleep(LONGEST_HOLD_SECONDS)  # the dump is taken now
        raise fanfold.JobError("began_again", "The job had no checkpoint.", {})
    return job.checkpoint | {"second_half": "done"}
