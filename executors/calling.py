"""Gets a job one answer from a model."""

from executors.direct_call import call_directly
from executors.models import Model
from executors.retrying import retrying
from executors.work import Work
from fanfold.providers.chat import Answer, ChatRequest, Delta


async def call(work: Work, model: Model, request: ChatRequest, said: str = "") -> Answer:
    """`said` is the start of the answer, if this call continues one."""
    first_attempt = work.narrator.attempt

    async def attempt() -> Answer:
        if work.narrator.attempt > first_attempt:
            work.narrator.stream(Delta(said))
        return await call_directly(work, model, request)

    return await retrying(work, attempt, model)
