"""Gets a job one answer from a model."""

from executors.batching.batched_call import call_in_batch
from executors.direct_call import call_directly
from executors.models import Model
from executors.retrying import retrying
from executors.work import Work
from fanfold.providers.chat import Answer, ChatRequest, Delta


async def call(work: Work, model: Model, request: ChatRequest, said: str = "") -> Answer:
    """`said` is the start of the answer, if this call continues one."""
    first_attempt = work.narrator.attempt
    call_once = call_in_batch if work.bench.brief.spec.batch else call_directly

    async def attempt() -> Answer:
        if work.narrator.attempt > first_attempt:
            work.narrator.stream(Delta(said))
        return await call_once(work, model, request)

    return await retrying(work, attempt, model)
