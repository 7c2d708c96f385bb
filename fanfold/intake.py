"""What people do to the queue, whichever way they came in: submit, cancel, resume and delete."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from fanfold import ids, metrics
from fanfold.batch_cancelling import cancel_batches
from fanfold.config import Config
from fanfold.errors import InputError, JobError, QueueFullError
from fanfold.job_types.definition import JobDefinition
from fanfold.job_types.hooks import call_hook
from fanfold.job_types.media import with_media, with_present_limits
from fanfold.job_types.registry import load_job_types
from fanfold.jobs import ENDED, Priority, Status
from fanfold.logs import log
from fanfold.pricing import require_prices
from fanfold.recipes.faults import quoted, suggestion
from fanfold.runs import RunSpec
from fanfold.settings import Settings
from fanfold.signals import Signals
from fanfold.stops import report_stop
from fanfold.store import queue, runs
from fanfold.store.budgets import project_has_cap
from fanfold.store.database import Database
from fanfold.store.queue import NewRoot, Placement, Receipt
from fanfold.store.reports import run_spec
from fanfold.store.spool import Spool
from fanfold.submission import fingerprint
from fanfold.text import storable_json

__all__ = ["Intake", "Placement", "Receipt"]

T = TypeVar("T")

_UNFINISHED = tuple(status for status in Status if status not in ENDED)
_DUPLICATES = {
    "single_flight": _UNFINISHED,
    "drop_duplicate": (*_UNFINISHED, Status.COMPLETED),
    "merge_duplicate": (Status.PENDING,),  # a job that has started has read its payload
}


class Intake:
    def __init__(self, db: Database, signals: Signals, settings: Settings, config: Config) -> None:
        self._db = db
        self._signals = signals
        self._settings = settings
        self.config = config

    async def submit_run(
        self, name: str, spec: RunSpec, inputs: Spool, placement: Placement
    ) -> Receipt:
        versions = {type: self._definition(type).version for type in spec.job_types}
        priority = Priority(placement.priority or Priority.BACKGROUND)
        equipped = with_media(spec, self.config.media)
        makers = "".join(ids.digest(provider.identity) for provider in equipped.media.values())
        request = fingerprint(spec.model_copy(update={"media": {}}), inputs.digest + makers)
        root = NewRoot(name, equipped, request, priority, versions)
        return await self._submit(replace(root, inputs=inputs), placement)

    async def submit_job(self, type: str, payload: Any, placement: Placement) -> Receipt:
        definition, payload = self._definition(type), storable_json(payload)
        root = _checked(lambda: _root_job(definition, payload, placement, self.config))
        receipt = await self._submit(root, placement)
        if receipt.is_new:
            await call_hook(definition, "queued", receipt.id, placement.project_id, payload)
        return receipt

    async def cancel(self, run_id: str) -> list[str]:
        """Returns a warning for each batch that it could not cancel."""
        stop = await runs.cancel(self._db, run_id)
        self._signals.announce(run_id)
        if stop:
            await report_stop(stop, self.config.job_modules)
        return await cancel_batches(self._db, run_id, if_unattended=True)

    async def resume(
        self, run_id: str, *, reserved: bool = False, max_cost: float | None = None
    ) -> None:
        stored = await run_spec(self._db, run_id)
        spec = with_present_limits(stored, self.config.media)
        if max_cost is not None:
            require_prices(spec)
        if spec.media != stored.media:
            await runs.revise(self._db, run_id, spec)
        resuming = runs.resume(
            self._db, run_id, self._settings, reserved=reserved, max_cost=max_cost
        )
        if trace_id := await resuming:
            log.info("job_resumed", job_id=run_id, trace_id=trace_id)
        self._signals.announce(run_id)

    async def delete(self, run_id: str) -> list[str]:
        """Returns the same warnings as `cancel`."""
        warnings = await cancel_batches(self._db, run_id, if_unattended=True)
        await runs.delete(self._db, run_id)
        self._signals.announce(run_id)
        return warnings

    async def _submit(self, root: NewRoot, placement: Placement) -> Receipt:
        if placement.max_cost is not None or await project_has_cap(self._db, placement.project_id):
            require_prices(root.spec)
        try:
            receipt = await queue.submit(self._db, root, placement, self._settings)
        except QueueFullError:
            metrics.QUEUE_REFUSALS.add()
            raise
        (metrics.JOBS_QUEUED if receipt.is_new else metrics.DEDUPE_HITS).add(root.spec.root_type)
        if receipt.is_new:
            about = {"project_id": placement.project_id, "trace_id": placement.trace_id}
            log.info("job_queued", job_id=receipt.id, job_type=root.spec.root_type, **about)
        if receipt.is_new or placement.reserved:
            self._signals.announce(receipt.id)
        return receipt

    def _definition(self, type: str) -> JobDefinition[Any]:
        known = load_job_types(self.config.job_modules)
        if type not in known:
            advice = suggestion(type, known, "Name its module under [jobs] in fanfold.toml.")
            raise InputError(f"There is no job type {quoted(type)}. {advice}")
        return known[type]


def _root_job(
    definition: JobDefinition[Any], payload: Any, placement: Placement, config: Config
) -> NewRoot:
    spec = with_media(RunSpec.of_job(definition.type, payload), config.media)
    typed = definition.read_payload(payload, spec)

    def merged(waiting: RunSpec) -> NewRoot:
        assert definition.merge and waiting.job
        both = definition.merge(definition.read_payload(waiting.job.payload), typed)
        return _root_job(definition, definition.dump_payload(both), placement, config)

    return NewRoot(
        definition.type,
        spec,
        ids.digest([definition.type, payload]),
        Priority(placement.priority or definition.priority),
        {definition.type: definition.version},
        definition.limits(placement.project_id, typed),
        dedupe_key=definition.duplicate_key(placement.project_id, typed),
        duplicates=_DUPLICATES.get(definition.dedupe, ()),
        merge=(lambda waiting: _checked(lambda: merged(waiting))) if definition.merge else None,
    )


def _checked(apply_definition: Callable[[], T]) -> T:
    try:
        return apply_definition()
    except JobError as error:
        raise InputError(error.message) from None
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"The job type cannot take this payload: {cause}") from error
