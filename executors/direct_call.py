"""One attempt at one model call, within the budget and the model's limits."""

import asyncio
from contextlib import nullcontext

from executors.charging import account, reserved
from executors.models import Model
from executors.work import Work
from fanfold.errors import Fault, ProviderError
from fanfold.providers.chat import Answer, ChatRequest


async def call_directly(work: Work, model: Model, request: ChatRequest) -> Answer:
    bench = work.bench
    # A crash forfeits what is reserved, so no more calls hold money than could be in flight.
    few_at_a_time = bench.spenders(model) if bench.purse.is_capped else nullcontext()
    async with few_at_a_time, reserved(work, model, request) as hold:
        await model.gate.enter(bench.brief.run_id)
        try:
            if bench.closing and not work.has_money_at_stake:
                raise asyncio.CancelledError
            hold.stake()
            answer = await _send(work, model, request)
        finally:
            model.gate.leave()
        model.answers += 1
        if (cost := await account(work, model, request, answer)) is not None:
            hold.settle(cost)
    return answer


async def _send(work: Work, model: Model, request: ChatRequest) -> Answer:
    work.has_money_at_stake = True
    work.row.calls += 1
    narrator = work.narrator
    narrator.started()
    try:
        return await model.provider.complete(request, narrator.stream if narrator.is_live else None)
    except ProviderError as error:
        if error.fault is Fault.SLOW_DOWN and error.retry_after_seconds:
            model.gate.close_for(error.retry_after_seconds)  # it speaks for all calls
        raise
