"""Loops that outlast any fault of Postgres, because every open stream depends on them."""

import asyncio
from collections.abc import Awaitable, Callable

from fanfold.errors import ServiceError
from fanfold.logs import log

RETRY_SECONDS = 0.5


async def repeat(step: Callable[[], Awaitable[None]], pause_seconds: float) -> None:
    failing = False
    while True:
        try:
            await step()
            failing = False
        except ServiceError as error:
            if not failing:
                log.warning("streams_waiting", step=step.__qualname__, error=str(error))
            failing = True
        await asyncio.sleep(RETRY_SECONDS if failing else pause_seconds)
