"""`fanfold.Client`."""

import time
from collections.abc import Generator, Iterator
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


class Client:
    """Talks to `fanfold serve`. It tries again through an outage of up to `patience` seconds."""

    def __init__(
        self,
        url: str | None = None,
        token: str | None = None,
        *,
        patience: float = PATIENCE_SECONDS,
    ) -> None:
        self._http = httpx2.Client(**connection_options(url, token))
        self._patience = patience

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._http.close()

    def submit(
        self, recipe: RecipeSource, inputs: Inputs, **options: Unpack[RunOptions]
    ) -> Submission:
        """Start a run. An input is rows or a path; a mapping gives several inputs by name."""
        return self._carry_out(NewRun(recipe, inputs, options).submit(self._patience))

    def submit_job(
        self, type: str, payload: Any = None, **options: Unpack[JobOptions]
    ) -> Submission:
        """Queue a job of a registered type. Its id serves as a run's in every other method."""
        return self._carry_out(submit_job(type, payload, options, self._patience))

    def get(self, run_id: str) -> Run:
        return self._carry_out(exchanges.get(run_id, self._patience))

    def wait(self, run_id: str, timeout: float | None = None) -> Run:
        """Until the run has ended, in whatever way, or is paused."""
        return self._carry_out(exchanges.wait(run_id, timeout, self._patience))

    def results(self, run_id: str, *, all_steps: bool = False) -> Iterator[Result]:
        """In input order. Before the run has ended, these are its results so far."""
        cursor = None
        while True:
            exchange = exchanges.results(run_id, all_steps, cursor, self._patience)
            page = self._carry_out(exchange)
            yield from page.items
            if not (cursor := page.next_cursor):
                return

    def events(self, run_id: str, *, after: int = 0) -> Generator[Event, None, None]:
        """Each event whose `seq` is above `after`, once and in order, until the run ends."""
        follower = Follower(self._http.base_url, run_id, after, self._patience)
        while True:
            cause = None
            try:
                with self._http.stream(**follower.request.arguments) as response:
                    if response.status_code != httpx2.codes.OK:
                        response.read()
                    if follower.accept(response):
                        for frame in httpx2.EventSource(response, max_event_size=None):
                            if event := follower.hear(frame):
                                yield event
            except (httpx2.RequestError, ClientError) as error:
                cause = error
            if follower.is_done:
                return
            time.sleep(follower.delay_after(cause))

    def cancel(self, run_id: str) -> None:
        """A run that is under way stops a moment later: `wait` for it."""
        self._carry_out(exchanges.cancel(run_id, self._patience))

    def resume(self, run_id: str, *, max_cost: float | None = None) -> None:
        """Go on with a paused run, or retry what did not complete in a failed or cancelled one."""
        self._carry_out(exchanges.resume(run_id, max_cost, self._patience))

    def delete(self, run_id: str) -> None:
        self._carry_out(exchanges.delete(run_id, self._patience))

    def _carry_out(self, exchange: Exchange[T]) -> T:
        outcome = None
        with closing(exchange):
            while True:
                try:
                    step = exchange.send(outcome)
                except StopIteration as end:
                    answer: T = end.value
                    return answer
                outcome = self._take(step)

    def _take(self, step: Request | float) -> Outcome | None:
        if not isinstance(step, Request):
            time.sleep(step)
            return None
        try:
            return self._http.request(**step.arguments)
        except httpx2.RequestError as error:
            return error
