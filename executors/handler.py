"""One attempt of a registered type's handler: runs it, serves its context, and stops it."""

import asyncio
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, TypeVar

import orjson
from pydantic_core import to_jsonable_python

from executors.tasks import Verdict
from executors.work import Work
from fanfold import metrics
from fanfold.errors import JobError, ServiceError
from fanfold.inputs import MAX_DOCUMENT_BYTES
from fanfold.job_types.context import JobCancelled, JobContext, SyncJobContext
from fanfold.job_types.definition import JobDefinition
from fanfold.store.commits import FencedError
from fanfold.store.database import patiently
from fanfold.store.handler_state import Pen, read_checkpoint, save_checkpoint, write_output
from fanfold.text import storable_json, storable_text

T = TypeVar("T")

KEY_CHARACTERS = 500


class HandlerAttempt:
    def __init__(self, work: Work, definition: JobDefinition[Any], payload: Any) -> None:
        self.work = work
        self.is_stopping = False
        self.is_interrupted = False
        self._definition = definition
        self._payload = payload
        self._pen = pen_of(work)
        self._is_over = False
        self._breakdown: Exception | None = None

    async def run(self) -> Any:
        """Returns what the handler returns, and raises what it raises."""
        definition, pen = self._definition, self._pen
        read = partial(read_checkpoint, self.work.bench.db, pen.run_id, pen.job_id)
        checkpoint = await patiently(read)
        if checkpoint is not None:
            metrics.CHECKPOINT_RESUMES.add(definition.type)
        handling = asyncio.create_task(self._handle(checkpoint))
        # The exception of an abandoned one is no news.
        handling.add_done_callback(lambda task: task.cancelled() or task.exception())
        try:
            await asyncio.wait([handling], timeout=definition.timeout_seconds)
            if not handling.done():
                await self._stop(handling)
                raise TimeoutError(f"It took more than {definition.timeout_seconds:g} seconds.")
        except asyncio.CancelledError:
            if not await self._stop(handling):
                self._note_ignored_cancel()
            raise
        finally:
            self._is_over = self.is_stopping = self.is_interrupted = True
            handling.cancel()
        if self._breakdown:
            raise self._breakdown
        return handling.result()

    def progress(self, message: str) -> None:
        if not self._is_over:
            self.work.narrator.progress(message)

    async def save(self, state: Any) -> None:
        await self.store(partial(save_checkpoint, self.work.bench.db, self._pen, _storable(state)))

    async def write(self, key: str, value: Any) -> None:
        if not isinstance(key, str) or len(key) > KEY_CHARACTERS:
            raise ValueError(f"An output's key is text of up to {KEY_CHARACTERS} characters.")
        db, key = self.work.bench.db, storable_text(key)
        await self.store(partial(write_output, db, self._pen, key, _storable(value)))

    async def store(self, write: Callable[[], Awaitable[T]]) -> T:
        if self._is_over or self._breakdown:
            raise JobCancelled
        try:
            # Shielded: a checkpoint may hold the only record of something that was paid for.
            return await asyncio.shield(patiently(write))
        except (FencedError, ServiceError) as error:
            self._breakdown = error  # not the handler's to catch
            raise JobCancelled from None

    async def _handle(self, checkpoint: Any) -> Any:
        brief, definition = self.work.bench.brief, self._definition
        context = (JobContext if definition.is_async else SyncJobContext)(
            self.work.task.id,
            brief.run_id,
            brief.project_id,
            brief.session_id,
            self.work.narrator.attempt,
            checkpoint,
            self,
            asyncio.get_running_loop(),
        )
        call = partial(definition.handler, context, self._payload)
        try:
            return await (call() if definition.is_async else _in_own_thread(call))
        except (SystemExit, KeyboardInterrupt, JobCancelled, asyncio.CancelledError) as exit:
            if isinstance(exit, asyncio.CancelledError) and self.work.bench.closing:
                raise  # the run is being left, and the job stays open
            # The first two would end the executor, with everyone else's jobs.
            message = f"The handler stopped with {type(exit).__name__}."
            raise JobError("handler_error", message) from exit

    async def _stop(self, handling: "asyncio.Task[Any]") -> bool:
        """Returns whether it stopped within its grace period."""
        definition = self._definition
        self.is_stopping = True
        if definition.cancel == "interrupt":
            self.is_interrupted = True
            if definition.is_async:
                handling.cancel()
        await asyncio.wait([handling], timeout=definition.grace_seconds)
        return handling.done()

    def _note_ignored_cancel(self) -> None:
        task, grace = self.work.task, self._definition.grace_seconds
        if task.verdict:
            message = f"The handler did not stop within {grace:g} seconds, and was abandoned."
            task.verdict = Verdict(task.verdict.status, JobError("interrupt_timeout", message))


def attempt_of(job: JobContext) -> HandlerAttempt:
    """For Fanfold's own handlers, which need more of the executor than a context offers."""
    assert isinstance(job._attempt, HandlerAttempt)
    return job._attempt


def pen_of(work: Work) -> Pen:
    return Pen(work.bench.brief.run_id, work.bench.brief.writer, work.task.id)


def _in_own_thread(call: Callable[[], Any]) -> Awaitable[Any]:
    """Not in a pool, which handlers that never return would use up."""
    future: Future[Any] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(call())
        except StopIteration as error:  # a future cannot carry it
            future.set_exception(RuntimeError(repr(error)))
        except BaseException as error:  # noqa: BLE001 - it goes to whoever waits
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return asyncio.wrap_future(future)


def _storable(value: Any) -> Any:
    value = to_jsonable_python(storable_json(value))
    if len(orjson.dumps(value)) > MAX_DOCUMENT_BYTES:
        raise ValueError(f"A checkpoint or an output can have {MAX_DOCUMENT_BYTES:,} bytes.")
    return value
