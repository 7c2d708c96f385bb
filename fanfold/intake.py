"""What people do to the queue, whichever way they came in: submit, cancel, resume and delete."""

from typing import Any

from fanfold import metrics
from fanfold.batch_cancelling import cancel_batches
from fanfold.config import Config
from fanfold.errors import InputError, QueueFullError
from fanfold.job_types.hooks import call_hook
from fanfold.job_types.media import with_present_limits
from fanfold.jobs import SESSION_JOBS
from fanfold.logs import log
from fanfold.pricing import require_prices
from fanfold.recipes.faults import quoted
from fanfold.roots import definition_of, root_of_job, root_of_run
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
from fanfold.text import storable_json

__all__ = ["Intake", "Placement", "Receipt"]


class Intake:
    def __init__(self, db: Database, signals: Signals, settings: Settings, config: Config) -> None:
        self.db = db
        self._signals = signals
        self.settings = settings
        self.config = config

    async def submit_run(
        self, name: str, spec: RunSpec, inputs: Spool, placement: Placement
    ) -> Receipt:
        return await self.submit(root_of_run(name, spec, inputs, placement, self.config), placement)

    async def submit_job(self, type: str, payload: Any, placement: Placement) -> Receipt:
        if type in SESSION_JOBS:
            raise InputError(f"Jobs of type {quoted(type)} are queued by a session's own routes.")
        definition, payload = definition_of(type, self.config), storable_json(payload)
        receipt = await self.submit(root_of_job(type, payload, placement, self.config), placement)
        if receipt.is_new:
            await call_hook(definition, "queued", receipt.id, placement.project_id, payload)
        return receipt

    async def cancel(self, run_id: str) -> list[str]:
        """Returns a warning for each batch that it could not cancel."""
        stop = await runs.cancel(self.db, run_id)
        self._signals.announce(run_id)
        if stop:
            await report_stop(stop, self.config.job_modules)
        return await cancel_batches(self.db, run_id, if_unattended=True)

    async def resume(
        self, run_id: str, *, reserved: bool = False, max_cost: float | None = None
    ) -> None:
        stored = await run_spec(self.db, run_id)
        spec = with_present_limits(stored, self.config.media)
        if max_cost is not None:
            require_prices(spec)
        if spec.media != stored.media:
            await runs.revise(self.db, run_id, spec)
        resuming = runs.resume(self.db, run_id, self.settings, reserved=reserved, max_cost=max_cost)
        if trace_id := await resuming:
            log.info("job_resumed", job_id=run_id, trace_id=trace_id)
        self._signals.announce(run_id)

    async def delete(self, run_id: str) -> list[str]:
        """Returns the same warnings as `cancel`."""
        warnings = await cancel_batches(self.db, run_id, if_unattended=True)
        await runs.delete(self.db, run_id)
        self._signals.announce(run_id)
        return warnings

    async def submit(self, root: NewRoot, placement: Placement) -> Receipt:
        if placement.max_cost is not None or await project_has_cap(self.db, placement.project_id):
            require_prices(root.spec)
        try:
            receipt = await queue.submit(self.db, root, placement, self.settings)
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
