"""One attempt at one model call, within the budget and the model's limits."""

import asyncio
from contextlib import nullcontext

from executors.charging import account, reserved
from executors.models import Model
from executors.rates.metering import Call
from executors.work import Work
from fanfold.errors import ProviderError
from fanfold.providers.chat import Answer, ChatRequest


async def call_directly(work: Work, model: Model, request: ChatRequest) -> Answer:
    bench = work.bench
    # A crash forfeits what is reserved, so no more calls hold money than could be in flight.
    few_at_a_time = bench.spenders(model) if bench.purse.is_capped else nullcontext()
    async with few_at_a_time, reserved(work, model, request) as hold:
        call = Call.of(request)
        await model.gate.enter(bench.brief.run_id, call)
        try:
            if bench.closing and not work.has_money_at_stake:
                raise asyncio.CancelledError
            hold.stake()
            answer = await _send(work, model, request, call)
        finally:
            model.gate.leave()
        model.answers += 1
        if (cost := await account(work, model, request, answer)) is not None:
            hold.settle(cost)
    return answer


async def _send(work: Work, model: Model, request: ChatRequest, call: Call) -> Answer:
    work.has_money_at_stake = True
    work.row.calls += 1
    narrator = work.narrator
    narrator.started()
    on_delta = narrator.stream if narrator.is_live else None
    model.rates.note_start()
    try:
        answer = await model.provider.complete(request, on_delta)
    except ProviderError as error:
        model.rates.note_failure(call, error)
        work.row.calls -= error.unbilled
        raise
    model.rates.note_answer(call, answer)
    return answer
