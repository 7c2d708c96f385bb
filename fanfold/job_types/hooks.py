"""Calls a job type's hooks. They come after the fact, so one that fails changes nothing."""

import asyncio
import inspect
from typing import Any

from fanfold.job_types.definition import JobDefinition, JobEvent
from fanfold.logs import log

HOOK_SECONDS = 10


async def call_hook(
    definition: JobDefinition[Any],
    stage: str,
    job_id: str,
    project_id: str,
    payload: Any,
    result: Any = None,
    error: dict[str, Any] | None = None,
) -> None:
    """`payload` and `result` are as stored; the hook gets them in their own types."""
    hook = getattr(definition, f"on_{stage}", None)
    if hook is None:
        return
    try:
        if stage == "completed":
            result = definition.result_schema.validate_python(result, strict=False)
        event = JobEvent(job_id, project_id, definition.read_payload(payload), result, error)
        async with asyncio.timeout(HOOK_SECONDS):
            if inspect.isawaitable(returned := await asyncio.to_thread(hook, event)):
                await returned
    except Exception as fault:  # noqa: BLE001 - it is the project's code
        cause = f"{type(fault).__name__}: {fault}"
        log.error("hook_failed", hook=f"on_{stage}", job_id=job_id, cause=cause)
