"""Makes one model call for a job: waits for its turn, retries, and counts what it cost."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

from executors.backoff import backoff_seconds
from executors.models import Model
from executors.work import Work
from fanfold import metrics
from fanfold.errors import Fault, ProviderError
from fanfold.providers.chat import Answer, ChatRequest, Delta

T = TypeVar("T")


async def call(work: Work, model: Model, request: ChatRequest, said: str = "") -> Answer:
    """`said` is the start of the answer, if this call continues one."""
    first_attempt = work.narrator.attempt

    async def attempt() -> Answer:
        if work.narrator.attempt > first_attempt:
            work.narrator.stream(Delta(said))
        return await _attempt(work, model, request)

    return await retrying(work, attempt, model)


async def retrying(
    work: Work, attempt: Callable[[], Awaitable[T]], model: Model | None = None
) -> T:
    policy = work.retry
    failures = retries = 0
    answers_before = model.answers if model else 0
    while True:
        try:
            return await attempt()
        except ProviderError as error:
            if error.fault not in (Fault.TRANSIENT, Fault.SLOW_DOWN):
                raise
            failures += 1
            # Being told to wait is no failure while other calls get through.
            answers_now = model.answers if model else 0
            retries += error.fault is Fault.TRANSIENT or answers_now == answers_before
            answers_before = answers_now
            if retries > policy.max_retries:
                raise
            delay = backoff_seconds(policy, failures, error.retry_after_seconds)
            work.narrator.retrying(error, delay)
        work.has_money_at_stake = False
        if work.bench.closing:
            raise asyncio.CancelledError
        await asyncio.sleep(delay)


async def _attempt(work: Work, model: Model, request: ChatRequest) -> Answer:
    if work.bench.closing and not work.has_money_at_stake:
        raise asyncio.CancelledError
    await model.gate.enter(work.bench.brief.run_id)
    work.has_money_at_stake = True
    work.row.calls += 1
    narrator = work.narrator
    narrator.started()
    try:
        answer = await model.provider.complete(
            request, narrator.stream if narrator.is_live else None
        )
    except ProviderError as error:
        if error.fault is Fault.SLOW_DOWN and error.retry_after_seconds:
            model.gate.close_for(error.retry_after_seconds)  # it speaks for all calls
        raise
    finally:
        model.gate.leave()
    model.answers += 1
    await _account(work, model, request, answer)
    return answer


async def _account(work: Work, model: Model, request: ChatRequest, answer: Answer) -> None:
    window, row = model.window, work.row
    read, written = answer.input_tokens, answer.output_tokens
    if read is None:
        read = await work.compute(window.measure, request.messages)
    elif window.wants_reports:
        window.note_usage(await work.compute(window.measure, request.messages), read)
    if written is None:
        written = window.count(answer.text)
    row.input_tokens += read
    row.output_tokens += written
    cost = model.settings.cost(read, written)
    row.cost = None if cost is None or row.cost is None else row.cost + cost
    name = model.settings.name
    metrics.TOKENS.add(name, "input", amount=read)
    metrics.TOKENS.add(name, "output", amount=written)
    metrics.COST.add(name, amount=cost or 0)
