"""What a run would take, without starting it."""

import asyncio
import time
from collections.abc import Coroutine
from typing import Any

from fastapi import APIRouter
from starlette.concurrency import run_in_threadpool

from api.http.auth import CallerDep, project_for_work
from api.http.backend import Backend, BackendDep
from api.http.bodies import JsonRoute
from api.http.errors import RETRY_LATER, ApiError, answers
from api.http.messages import messages_for_the_caller
from api.http.run_requests import NewRun, Requested, requested
from fanfold.inputs import Row
from fanfold.submission import specify
from planner.estimate import Estimate, Inputs, Project, estimate

router = APIRouter(prefix="/api/estimates", tags=["runs"], route_class=JsonRoute)

ESTIMATES_AT_ONCE = 2
"""Their threads compete with the event loop for the interpreter."""

_turns = asyncio.Semaphore(ESTIMATES_AT_ONCE)


class RunEstimate(Estimate):
    warnings: list[str]


@router.post("", responses=answers(413, 415))
async def estimate_run(body: NewRun, backend: BackendDep, caller: CallerDep) -> RunEstimate:
    """For the body of a run, less what its project has stored. It calls no model."""
    loop, seconds = asyncio.get_running_loop(), backend.limits.max_estimate_seconds

    def wait(query: Coroutine[Any, Any, Any]) -> Any:
        return asyncio.run_coroutine_threadsafe(query, loop).result()

    project = Project(await project_for_work(body.project_id, backend, caller), backend.db, wait)
    await _take_turn(seconds)
    try:
        async with requested(body, project.id, backend, needs_keys=False) as run:
            return await run_in_threadpool(_estimate, run, project, backend)
    except TimeoutError:
        message = (
            f"The estimate takes longer than the limit of {seconds:g} seconds. Send a part of the "
            "input, or use `fanfold check`."
        )
        raise ApiError(413, "too_large", message, {"max_seconds": seconds}) from None
    finally:
        _turns.release()


async def _take_turn(seconds: float) -> None:
    try:
        await asyncio.wait_for(_turns.acquire(), seconds)
    except TimeoutError:
        message = "The server is busy with other estimates. Try again shortly."
        raise ApiError(503, "unavailable", message, headers=RETRY_LATER) from None


def _estimate(run: Requested, project: Project, backend: Backend) -> RunEstimate:
    deadline = time.monotonic() + backend.limits.max_estimate_seconds

    def keep(name: str, row: Row) -> None:
        if time.monotonic() > deadline:
            raise TimeoutError
        inputs.add(name, row)

    with Inputs(backend.settings.home) as inputs:
        with messages_for_the_caller(run.folder) as warnings:
            spec = specify(run.request, backend.config, keep)
        return RunEstimate(**dict(estimate(spec, inputs, project, deadline)), warnings=warnings)
