"""What a model call may cost, and what it did."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import orjson

from executors.models import Model
from executors.purse import Hold
from executors.work import Work
from fanfold import metrics
from fanfold.errors import Fault, ProviderError
from fanfold.providers.chat import Answer, ChatRequest

FRAMING_TOKENS = 16
"""For each message. Chat templates add fewer."""
FEATURE_TOKENS = 600
"""For the instructions that a provider adds when it is given tools or a schema."""


@asynccontextmanager
async def reserved(
    work: Work, model: Model, request: ChatRequest, *, discount: float = 1.0
) -> AsyncIterator[Hold]:
    """Call `stake` on the hold as the request leaves, and `settle` once its cost is known."""
    purse = work.bench.purse
    if not purse.is_capped:
        yield Hold(0)
        return
    worst = model.settings.cost(await _most_input(work, model, request), request.max_output_tokens)
    if worst is None:
        message = f'A budget needs a price for model "{model.settings.name}", and none is known.'
        raise ProviderError(Fault.MISCONFIGURED, message)
    async with purse.hold(worst * discount) as hold:
        try:
            yield hold
        except ProviderError as error:
            if error.unbilled:
                hold.settle(0)
            raise


async def account(
    work: Work, model: Model, request: ChatRequest, answer: Answer, *, discount: float = 1.0
) -> float | None:
    """Add a call to its job's usage. Returns its cost, if the provider's own counts tell it."""
    window, row = model.window, work.row
    read, written = answer.input_tokens, answer.output_tokens
    is_reported = read is not None and written is not None
    if read is None:
        read = await work.compute(window.measure, request.countable)
    elif window.wants_reports:
        window.note_usage(await work.compute(window.measure, request.countable), read)
    if written is None:
        written = window.count(answer.text)
    row.input_tokens += read
    row.output_tokens += written
    cost = model.settings.cost(read, written)
    cost = cost and cost * discount
    row.cost = None if cost is None or row.cost is None else row.cost + cost
    name = model.settings.name
    metrics.TOKENS.add(name, "input", amount=read)
    metrics.TOKENS.add(name, "output", amount=written)
    metrics.COST.add(name, amount=cost or 0)
    return cost if is_reported else None


async def _most_input(work: Work, model: Model, request: ChatRequest) -> int:
    """A guessed vocabulary proves nothing, but none makes more tokens than there are bytes."""
    messages = request.countable
    if model.window.is_exact:
        tokens = await work.compute(model.window.measure, messages)
    else:
        tokens = len(orjson.dumps(messages))
    if request.tools:
        tokens += FEATURE_TOKENS
    if request.output_schema is not None:
        tokens += FEATURE_TOKENS + len(orjson.dumps(request.output_schema))
    return tokens + FRAMING_TOKENS * (len(messages) + 1)
