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
    failures = retries = 0
    answers_before = answers_at_first = model.answers if model else 0
    while True:
        try:
            return await attempt()
        except ProviderError as error:
            halts.consider(error)
            if error.fault not in (Fault.TRANSIENT, Fault.SLOW_DOWN):
                raise
            answers_now = model.answers if model else 0
            if not failures:
                answers_at_first = answers_now
            failures += 1
            # Being told to wait is no failure while other calls get through.
            retries += error.fault is Fault.TRANSIENT or answers_now == answers_before
            answers_before = answers_now
            if retries > policy.max_retries:
                if model and answers_now == answers_at_first:
                    halts.note_unanswered(model.settings.name, answers_now, error)
                raise
            delay = backoff_seconds(policy, failures, error.retry_after_seconds)
            work.narrator.retrying(error, delay)
        work.has_money_at_stake = False
        if work.bench.closing:
            raise asyncio.CancelledError
        await asyncio.sleep(delay)
