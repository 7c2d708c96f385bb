"""Tries a provider's call again while that may help."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import TypeVar

from executors.backoff import backoff_seconds
from executors.models import Model
from executors.work import Work
from fanfold.errors import Fault, ProviderError

T = TypeVar("T")


async def retrying(
    work: Work, attempt: Callable[[], Awaitable[T]], model: Model | None = None
) -> T:
    policy, halts = work.retry, work.bench.halts
    failures = outages = refusals = 0
    answers_at_first = model.answers if model else 0
    while True:
        try:
            return await attempt()
        except ProviderError as error:
            halts.consider(error)
            if error.fault not in (Fault.TRANSIENT, Fault.SLOW_DOWN):
                raise
            if not failures:
                answers_at_first = model.answers if model else 0
            failures += 1
            if error.fault is Fault.TRANSIENT:
                outages += 1
            else:
                refusals += 1
                work.has_money_at_stake = False
            is_last = outages + refusals > policy.max_retries
            if refusals and model and await _is_only_busy(model, error, is_last=is_last):
                refusals = 0
                if model.rates.is_paced:  # the gate spaces the calls, so backoff need not grow
                    failures = outages + (error.fault is Fault.SLOW_DOWN)
            if outages + refusals > policy.max_retries:
                if model and model.answers == answers_at_first:
                    halts.note_unanswered(model.settings.name, model.answers, error)
                raise
            delay = backoff_seconds(policy, failures, error.retry_after_seconds)
            work.narrator.retrying(error, delay)
        work.has_money_at_stake = False
        if work.bench.closing:
            raise asyncio.CancelledError
        await asyncio.sleep(delay)


async def _is_only_busy(model: Model, error: ProviderError, *, is_last: bool) -> bool:
    """Being told to wait is no failure while other calls get through."""
    if is_last and error.fault is Fault.SLOW_DOWN:
        # As a run begins, the refusals come long before the first answer.
        return await model.rates.turns_out_to_answer()
    return model.rates.is_answering
