"""A job of a registered type: its payload, its place under its keys, its retries and its result."""

import asyncio
from functools import partial
from typing import Any

import orjson
from pydantic_core import to_jsonable_python

from executors.backoff import backoff_seconds
from executors.handler import HandlerAttempt
from executors.media import recall_images
from executors.reuse import payload_hash
from executors.tasks import Outcome
from executors.work import Work
from fanfold.errors import JobError, ServiceError
from fanfold.inputs import MAX_DOCUMENT_BYTES
from fanfold.job_types.definition import JobDefinition
from fanfold.job_types.hooks import call_hook
from fanfold.job_types.registry import job_types
from fanfold.jobs import MEDIA_GENERATION, Status
from fanfold.store.commits import FencedError
from fanfold.store.leases import Setback
from fanfold.text import storable_json


async def handle(work: Work) -> Outcome:
    brief, task, row = work.bench.brief, work.task, work.row
    definition = job_types()[task.type]
    payload = await _payload(work, definition)
    read_payload = partial(definition.read_payload, payload, brief.spec)
    typed_payload = read_payload()
    hook = partial(
        call_hook, definition, job_id=task.id, project_id=brief.project_id, payload=payload
    )
    if not task.is_root:  # a root's come from whoever queues it and ends it
        work.epilogue = lambda ended: hook(_stage(ended), result=ended.data, error=row.error)
        await hook("queued")
    if task.type == MEDIA_GENERATION and typed_payload.prompt:
        row.prompt = [{"role": "user", "content": typed_payload.prompt}]
    if definition.reuse:
        row.request_hash = payload_hash(brief.project_id, definition, payload)
        if work.step.cache and (stored := await work.bench.finder.find(task.id, row.request_hash)):
            row.answer_id, row.cached = stored.answer_id, stored.answer_id != task.id
            return _complete(work, stored.data)
        row.answer_id = task.id
    elif task.type == MEDIA_GENERATION and (images := await recall_images(work, typed_payload)):
        return _complete(work, definition.dump_result(images))
    failures = task.failures
    while True:
        try:
            typed_payload = read_payload()  # afresh: a handler may change it
            async with work.bench.places.hold(
                task.id, definition.limits(brief.project_id, typed_payload)
            ):
                if work.bench.closing:
                    raise asyncio.CancelledError
                work.has_money_at_stake = True
                work.narrator.started()
                await hook("started")
                result = await HandlerAttempt(work, definition, typed_payload).run()
            return _complete(work, definition.dump_result(result))
        except (FencedError, ServiceError):
            raise
        except Exception as error:  # noqa: BLE001 - the definition sorts them
            work.bench.halts.consider(error)
            failures += 1
            delay = _delay_after(work, definition, error, failures)
        work.has_money_at_stake = False
        if task.is_root:  # it waits in the queue, where it holds no slot and no lane
            return Outcome(task.id, Status.PENDING, setback=Setback(1, delay_seconds=delay))
        await asyncio.sleep(delay)


async def _payload(work: Work, definition: JobDefinition[Any]) -> Any:
    if job := work.bench.brief.spec.job:
        return job.payload
    known, _ = definition.payload_fields
    form = work.bench.templates.payload(work.task.step)
    return await work.compute(form.render, work.sources, work.task.group, known)


def _delay_after(
    work: Work, definition: JobDefinition[Any], error: Exception, failures: int
) -> float:
    """Raises if the job is not to be tried again."""
    policy = work.step.retry or definition.retry or work.retry
    job_error = _as_job_error(error)
    if failures > policy.max_retries or not definition.is_retryable(error):
        raise job_error from error
    delay = backoff_seconds(policy, failures, getattr(error, "retry_after_seconds", None))
    work.narrator.retrying(job_error, delay)
    return delay


def _as_job_error(error: Exception) -> JobError:
    if isinstance(error, JobError):
        details = to_jsonable_python(storable_json(dict(error.details)), fallback=repr)
        return JobError(str(error.type), str(error.message), details)
    if isinstance(error, TimeoutError):
        return JobError("timeout", str(error) or "It timed out.")
    return JobError("handler_error", f"{type(error).__name__}: {error}")


def _complete(work: Work, data: Any) -> Outcome:
    text = data if isinstance(data, str) else orjson.dumps(data).decode()
    if len(text) > MAX_DOCUMENT_BYTES:
        raise JobError("invalid_result", f"The result is over {MAX_DOCUMENT_BYTES:,} characters.")
    return work.complete(work.result(text, data, work.sources))


def _stage(ended: Outcome) -> str:
    return Status.FAILED if ended.status is Status.SKIPPED else ended.status
