"""What the client says to the server, as generators that do no I/O.

An exchange yields a `Request`, and is sent the response or the failure; or it yields a number of
seconds to sleep. What it returns is the caller's answer.
"""

import math
import time
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import httpx2
from pydantic import BaseModel, ValidationError

from fanfold.client.errors import (
    ClientError,
    WaitTimeoutError,
    refusal,
    strange_answer,
    unreachable,
)
from fanfold.client.patience import Patience
from fanfold.client.values import ResultPage, Run
from fanfold.jobs import Status

T = TypeVar("T")
V = TypeVar("V", bound=BaseModel)

CONNECT_SECONDS = 10.0
ANSWER_SECONDS = 45.0
"""Three of a stream's heartbeats."""
BULK_SECONDS = 900.0
"""For requests that store or remove a whole input."""
SHORTEST_ANSWER_SECONDS = 1.0
HOLD_SECONDS = 1.0
"""How long the server holds `wait`'s answer back. More would delay its shutdown."""
RESULTS_PER_PAGE = 1000


@dataclass(frozen=True)
class Request:
    method: str
    path: str
    options: dict[str, Any] = field(default_factory=dict)
    seconds: float = ANSWER_SECONDS

    @property
    def arguments(self) -> dict[str, Any]:
        timeout = httpx2.Timeout(self.seconds, connect=min(self.seconds, CONNECT_SECONDS))
        return {"method": self.method, "url": self.path, "timeout": timeout, **self.options}


Outcome = httpx2.Response | httpx2.RequestError
Exchange = Generator[Request | float, Any, T]


def run_path(run_id: str, action: str = "") -> str:
    # Anything else could steer the request to another route.
    if not isinstance(run_id, str) or not (run_id.isascii() and run_id.isalnum()):
        raise ClientError("not_found", f"{run_id!r:.80} is not the id of a run.")
    return f"/api/runs/{run_id}{action}"


def ask(request: Request, kind: type[V], patience: float) -> Exchange[V]:
    response = yield from _insist(request, patience)
    try:
        return kind.model_validate(response.json())
    except (ValidationError, ValueError) as error:
        raise strange_answer(response) from error


def get(run_id: str, patience: float) -> Exchange[Run]:
    return ask(Request("GET", run_path(run_id)), Run, patience)


def wait(run_id: str, timeout: float | None, patience: float) -> Exchange[Run]:
    deadline = math.inf if timeout is None else time.monotonic() + timeout
    path, outage = run_path(run_id), Patience(patience)
    while True:
        left = max(deadline - time.monotonic(), 0)
        hold = min(left, HOLD_SECONDS)
        seconds = min(max(left, hold + SHORTEST_ANSWER_SECONDS), ANSWER_SECONDS)
        request = Request("GET", path, {"params": {"wait": hold}}, seconds)
        try:
            run = yield from ask(request, Run, patience=0)
        except ClientError as error:
            delay, state = outage.delay_after(error), str(error)
        else:
            if run.finished_at or run.status == Status.PAUSED:
                return run
            outage.renew()
            delay, state = 0, f"It is {run.status}, and goes on."
        if (left := deadline - time.monotonic()) <= 0:
            raise WaitTimeoutError("timeout", f"Waited {timeout:g} s for run {run_id}. {state}")
        yield min(delay, left)


def results(
    run_id: str, all_steps: bool, cursor: str | None, patience: float
) -> Exchange[ResultPage]:
    params = {"all_steps": all_steps, "limit": RESULTS_PER_PAGE, "cursor": cursor}
    request = Request("GET", run_path(run_id, "/results"), {"params": params})
    return ask(request, ResultPage, patience)


def cancel(run_id: str, patience: float) -> Exchange[None]:
    yield from _insist(Request("POST", run_path(run_id, "/cancel")), patience)


def resume(run_id: str, max_cost: float | None, patience: float) -> Exchange[None]:
    options = {} if max_cost is None else {"json": {"max_cost": max_cost}}
    yield from _insist(
        Request("POST", run_path(run_id, "/resume"), options, BULK_SECONDS), patience
    )


def delete(run_id: str, patience: float) -> Exchange[None]:
    yield from _insist(Request("DELETE", run_path(run_id), seconds=BULK_SECONDS), patience)


def _insist(request: Request, patience: float) -> Exchange[httpx2.Response]:
    """Repeat the request through an outage. It must be safe to repeat."""
    outage, is_repeat = Patience(patience), False
    while True:
        outcome: Outcome = yield request
        if isinstance(outcome, httpx2.RequestError):
            error = unreachable(outcome.request.url, outcome)
            error.__cause__ = outcome
        elif outcome.is_success:
            return outcome
        else:
            error = refusal(outcome)
            if is_repeat and request.method == "DELETE" and error.code == "not_found":
                return outcome  # an earlier try did it, and its reply was lost
        yield outage.delay_after(error)
        is_repeat = True
