"""One attempt at one model call, within the budget and the model's limits."""

import asyncio

from executors.charging import account, reserved
from executors.models import Model
from executors.purse import Hold
from executors.rates.metering import Call
from executors.work import Work
from fanfold.errors import ProviderError
from fanfold.providers.chat import Answer, ChatRequest


async def call_directly(work: Work, model: Model, request: ChatRequest) -> Answer:
    if not work.bench.purse.is_capped:
        return await _call_in_turn(work, model, request, Hold(0))
    # A crash forfeits what is reserved, so no more calls hold money than could be in flight.
    async with work.bench.spenders(model), reserved(work, model, request) as hold:
        return await _call_in_turn(work, model, request, hold)


async def _call_in_turn(work: Work, model: Model, request: ChatRequest, hold: Hold) -> Answer:
    call = Call.of(request)
    await model.gate.enter(work.bench.brief.run_id, call)
    try:
        if work.bench.closing and not work.has_money_at_stake:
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
