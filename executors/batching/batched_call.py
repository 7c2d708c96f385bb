"""One attempt at one model call, by way of a batch.

A call has the same id wherever its job runs. So a job that starts over, after a crash or a pause,
comes upon each call that it has sent before, and takes up its result instead of paying again.
"""

from collections.abc import Awaitable
from contextlib import AbstractAsyncContextManager, nullcontext
from dataclasses import replace

from executors.batching.follower import NO_ROOM
from executors.batching.sender import NotBulkError, Sender
from executors.charging import account, reserved
from executors.direct_call import call_directly
from executors.models import Model
from executors.purse import Hold
from executors.reuse import request_hash
from executors.work import Work
from fanfold import ids
from fanfold.errors import Fault, ProviderError
from fanfold.providers.batches import DISCOUNT
from fanfold.providers.batches.protocol import SCHEMA_REFUSED, Result
from fanfold.providers.chat import Answer, ChatRequest, Delta
from fanfold.providers.cuts import require_whole_prompt
from fanfold.providers.failures import Failures
from fanfold.store.batches import Item, Sent


async def call_in_batch(work: Work, model: Model, request: ChatRequest) -> Answer:
    # A job that waits for a batch is interrupted freely, and would lose a direct call's answer.
    while not work.has_money_at_stake:
        sender = await work.bench.batches.sender(model.settings)
        try:
            return await _BatchedCall(work, model, request, sender).answer()
        except NotBulkError:
            break
        except ProviderError as error:
            if SCHEMA_REFUSED in error.details and request.output_schema is not None:
                request = replace(request, output_schema=None)  # the prompt still describes it
            elif not (NO_ROOM in error.details and sender.expects_room):
                raise
    return await call_directly(work, model, request)


class _BatchedCall:
    def __init__(self, work: Work, model: Model, request: ChatRequest, sender: Sender) -> None:
        self._work = work
        self._model = model
        self._request = request
        self._sender = sender
        digest = request_hash(work.bench.brief.project_id, model.settings, request)
        # A job may put the same request twice, to get another answer.
        self._id = ids.digest([work.task.id, digest, work.batched_answers])

    async def answer(self) -> Answer:
        if sent := await self._work.bench.batches.find(self._id):
            try:
                return await self._take_up(sent)
            except ProviderError as error:
                if error.fault in (Fault.REJECTED, Fault.TOO_LONG):  # any other may have passed
                    raise
        return await self._send()

    async def _send(self) -> Answer:
        work, bench = self._work, self._work.bench
        async with reserved(work, self._model, self._request, discount=DISCOUNT) as hold:
            item = Item(self._id, work.task.id, hold.reserved if bench.purse.is_capped else None)
            body = await work.compute(self._sender.api.encode, self._request)
            pending = self._sender.send(item, work.task.step[0], body, hold)
            del body  # the wait takes hours
            return await self._settle(pending, hold)

    async def _take_up(self, sent: Sent) -> Answer:
        holding: AbstractAsyncContextManager[Hold]
        if sent.reserved is None:  # there was no cap then, and there may be one now
            holding = reserved(self._work, self._model, self._request, discount=DISCOUNT)
        elif sent.reserved:
            holding = self._work.bench.purse.take_over(sent.reserved)
        else:
            holding = nullcontext(Hold(0))
        async with holding as hold:
            hold.stake()
            return await self._settle(self._sender.wait_for(sent.batch, self._id), hold)

    async def _settle(self, pending: Awaitable[Result], hold: Hold) -> Answer:
        work, model = self._work, self._model
        work.narrator.started()
        result = await pending
        if isinstance(result, ProviderError):
            if result.unbilled:
                hold.settle(0)
            raise result
        require_whole_prompt(self._request, result, Failures(model.settings, key=""))
        work.batched_answers += 1
        work.row.calls += 1
        model.answers += 1
        cost = await account(work, model, self._request, result, discount=DISCOUNT)
        if cost is not None:
            hold.settle(cost)
        work.narrator.stream(Delta(result.text))
        return result
