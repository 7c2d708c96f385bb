"""`fanfold.AsyncClient`."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator
from contextlib import closing
from typing import Any, Self, TypeVar, Unpack

import httpx2

from fanfold.client import exchanges
from fanfold.client.connection import connection_options
from fanfold.client.errors import ClientError
from fanfold.client.exchanges import Exchange, Outcome, Request
from fanfold.client.following import Follower
from fanfold.client.patience import PATIENCE_SECONDS
from fanfold.client.submitting import (
    Inputs,
    JobOptions,
    NewRun,
    RecipeSource,
    RunOptions,
    submit_job,
)
from fanfold.client.values import Event, Result, Run, Submission

T = TypeVar("T")


class AsyncClient:
    """`Client`, for asyncio."""

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        patience: float = PATIENCE_SECONDS,
    ) -> None:
        self._http = httpx2.AsyncClient(**connection_options(url, token))
        self._patience = patience

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        await self._http.aclose()

    async def submit(
        self, recipe: RecipeSource, inputs: Inputs, **options: Unpack[RunOptions]
    ) -> Submission:
        run = await asyncio.to_thread(NewRun, recipe, inputs, options)
        return await self._carry_out(run.submit(self._patience))

    async def submit_job(
        self, type: str, payload: Any = None, **options: Unpack[JobOptions]
    ) -> Submission:
        return await self._carry_out(submit_job(type, payload, options, self._patience))

    async def get(self, run_id: str) -> Run:
        return await self._carry_out(exchanges.get(run_id, self._patience))

    async def wait(self, run_id: str, timeout: float | None = None) -> Run:
        return await self._carry_out(exchanges.wait(run_id, timeout, self._patience))

    async def results(self, run_id: str, *, all_steps: bool = False) -> AsyncIterator[Result]:
        cursor = None
        while True:
            page = await self._carry_out(
                exchanges.results(run_id, all_steps, cursor, self._patience)
            )
            for result in page.items:
                yield result
            if not (cursor := page.next_cursor):
                return

    async def events(self, run_id: str, *, after: int = 0) -> AsyncGenerator[Event, None]:
        follower = Follower(self._http.base_url, run_id, after, self._patience)
        while True:
            cause = None
            try:
                async with self._http.stream(**follower.request.arguments) as response:
                    if response.status_code != httpx2.codes.OK:
                        await response.aread()
                    if follower.accept(response):
                        async for frame in httpx2.EventSource(response, max_event_size=None):
                            if event := follower.hear(frame):
                                yield event
            except (httpx2.RequestError, ClientError) as error:
                cause = error
            if follower.is_done:
                return
            await asyncio.sleep(follower.delay_after(cause))

    async def cancel(self, run_id: str) -> None:
        await self._carry_out(exchanges.cancel(run_id, self._patience))

    async def resume(self, run_id: str, *, max_cost: float | None = None) -> None:
        await self._carry_out(exchanges.resume(run_id, max_cost, self._patience))

    async def delete(self, run_id: str) -> None:
        await self._carry_out(exchanges.delete(run_id, self._patience))

    async def _carry_out(self, exchange: Exchange[T]) -> T:
        outcome = None
        with closing(exchange):
            while True:
                try:
                    step = exchange.send(outcome)
                except StopIteration as end:
                    answer: T = end.value
                    return answer
                outcome = await self._take(step)

    async def _take(self, step: Request | float) -> Outcome | None:
        if not isinstance(step, Request):
            await asyncio.sleep(step)
            return None
        try:
            return await self._http.request(**step.arguments)
        except httpx2.RequestError as error:
            return error
