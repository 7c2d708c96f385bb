"""The way into the queue: a root job is stored once, however often and at once it is asked for."""

import secrets
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from typing import NamedTuple

from fanfold import ids
from fanfold.errors import ConflictError, NotFoundError, QueueFullError
from fanfold.jobs import Priority, Status
from fanfold.runs import DEFAULT_PROJECT, RunSpec
from fanfold.settings import Settings
from fanfold.store import events
from fanfold.store.budgets import cap_run, cap_units
from fanfold.store.database import Database, Transaction, to_json
from fanfold.store.events import NewEvent
from fanfold.store.spool import Spool
from fanfold.store.transitions import reopen_run


@dataclass(frozen=True)
class Placement:
    """Where and how work is queued, as distinct from what it is."""

    project_id: str = DEFAULT_PROJECT
    priority: Priority | None = None
    session_id: str | None = None
    trace_id: str = field(default_factory=lambda: secrets.token_hex(16))
    idempotency_key: str | None = None
    max_cost: float | None = None
    reserved: bool = False
    """A command will see it through itself: no worker takes it, and it does not fill the queue."""


@dataclass
class NewRoot:
    name: str
    spec: RunSpec
    fingerprint: str
    priority: Priority
    job_types: dict[str, int]
    limits: dict[str, int] = field(default_factory=dict)
    inputs: Spool | None = None
    dedupe_key: str | None = None
    duplicates: tuple[Status, ...] = ()
    """The statuses in which a job with the same key makes this one a duplicate."""
    merge: "Callable[[RunSpec], NewRoot] | None" = None
    """Given the spec of such a job, makes the one that replaces both."""
    alongside: Callable[[Transaction, str], Awaitable[None]] | None = None
    """Given the new run's id, stores what must exist exactly if the run does."""


class Receipt(NamedTuple):
    id: str
    status: Status
    is_new: bool


async def submit(db: Database, root: NewRoot, placement: Placement, settings: Settings) -> Receipt:
    month = await events.ensure_partition(db, datetime.now(UTC).date())
    async with db.transaction() as transaction:
        if repeated := await _repeated_request(transaction, root, placement):
            return repeated
        receipt = await _existing(transaction, root, placement)
        if receipt is None:
            receipt = await _insert(transaction, root, placement, month)
            if root.alongside:
                await root.alongside(transaction, receipt.id)
            if not placement.reserved:
                await check_room(transaction, placement.project_id, settings)
        if placement.idempotency_key is not None:
            await transaction.query(
                "INSERT INTO idempotency_keys VALUES (:project_id, :key, :fingerprint, :run_id)",
                project_id=placement.project_id,
                key=ids.digest(placement.idempotency_key),
                fingerprint=root.fingerprint,
                run_id=receipt.id,
            )
    return receipt


async def check_room(transaction: Transaction, project_id: str, settings: Settings) -> None:
    """Call it last, with the root already pending: the lock holds up every other submission."""
    await transaction.lock("fanfold queue")
    [(in_all, in_project)] = await transaction.query(
        """
        SELECT count(*), count(*) FILTER (WHERE project_id = :project_id) FROM runs
        WHERE finished_at IS NULL AND status = 'pending' AND NOT reserved
        """,
        project_id=project_id,
    )
    if in_project > settings.max_waiting_per_project:
        full = f"This project has {settings.max_waiting_per_project:,} jobs waiting"
    elif in_all > settings.max_waiting:
        full = f"The queue has {settings.max_waiting:,} jobs waiting"
    else:
        return
    raise QueueFullError(f"{full}, which is its limit. Try again when some have started.")


async def _repeated_request(
    transaction: Transaction, root: NewRoot, placement: Placement
) -> Receipt | None:
    if placement.idempotency_key is None:
        return None
    key = ids.digest(placement.idempotency_key)
    await transaction.lock(f"fanfold request {placement.project_id} {key}")
    rows = await transaction.query(
        """
        SELECT id, status, k.fingerprint FROM idempotency_keys AS k JOIN runs ON id = run_id
        WHERE k.project_id = :project_id AND key = :key
        """,
        project_id=placement.project_id,
        key=key,
    )
    if rows and rows[0].fingerprint != root.fingerprint:
        raise ConflictError("This Idempotency-Key was used for a different request.")
    return Receipt(rows[0].id, Status(rows[0].status), is_new=False) if rows else None


async def _existing(
    transaction: Transaction, root: NewRoot, placement: Placement
) -> Receipt | None:
    if root.dedupe_key:
        return await _duplicate(transaction, root)
    return await _take_up(transaction, root, placement) if placement.reserved else None


async def _duplicate(transaction: Transaction, root: NewRoot) -> Receipt | None:
    await transaction.lock(f"fanfold duplicate {root.dedupe_key}")
    # A merge locks the row, so that no worker claims it with the old payload meanwhile.
    rows = await transaction.query(
        f"""
        SELECT id, status, spec FROM runs
        WHERE dedupe_key = :key AND status = ANY(:statuses)
          AND (NOT cancel_requested OR status = 'completed')
        ORDER BY created_at DESC LIMIT 1 {"FOR UPDATE" if root.merge else ""}
        """,
        key=root.dedupe_key,
        statuses=[status.value for status in root.duplicates],
    )
    if not rows:
        return None
    [(run_id, status, spec)] = rows
    if root.priority is Priority.INTERACTIVE:  # somebody is waiting for it now
        await transaction.query(
            "UPDATE runs SET priority = 'interactive' WHERE id = :id AND status = 'pending'",
            id=run_id,
        )
    if root.merge:
        merged = root.merge(RunSpec.model_validate(spec))
        await transaction.query(
            """
            UPDATE runs SET spec = CAST(:spec AS json), limits = CAST(:limits AS jsonb),
                job_types = CAST(:job_types AS jsonb)
            WHERE id = :id
            """,
            id=run_id,
            **_contents(merged),
        )
    return Receipt(run_id, Status(status), is_new=False)


async def _take_up(transaction: Transaction, root: NewRoot, placement: Placement) -> Receipt | None:
    """The same command again goes on with its unfinished run."""
    await transaction.lock(f"fanfold run {root.fingerprint}")
    # The new spec differs at most in settings that change no answer, such as a limit.
    unfinished = await transaction.query(
        """
        UPDATE runs SET spec = CAST(:spec AS json)
        WHERE finished_at IS NULL AND NOT cancel_requested
          AND project_id = :project_id AND fingerprint = :fingerprint
        RETURNING id, status
        """,
        project_id=placement.project_id,
        fingerprint=root.fingerprint,
        spec=root.spec.model_dump_json(),
    )
    if not unfinished:
        return None
    run_id, status = max(unfinished)
    if placement.max_cost is not None:
        await cap_run(transaction, run_id, placement.max_cost)
    if status == Status.PAUSED:
        await reopen_run(transaction, run_id, retry=False, reserved=True)
        status = Status.PENDING
    return Receipt(run_id, Status(status), is_new=False)


async def _insert(
    transaction: Transaction, root: NewRoot, placement: Placement, month: date
) -> Receipt:
    run_id = root.inputs.run_id if root.inputs else ids.new_run_id()
    stored = await transaction.query(
        f"""
        WITH run AS (
            INSERT INTO runs (
                id, project_id, session_id, trace_id, type, name, fingerprint, spec, priority,
                reserved, job_types, dedupe_key, limits, month, last_seq, max_cost
            )
            SELECT :id, id, :session_id, :trace_id, :type, :name, :fingerprint,
                   CAST(:spec AS json), :priority, :reserved, CAST(:job_types AS jsonb),
                   :dedupe_key, CAST(:limits AS jsonb), :month, :event_count, :max_cost
            FROM projects WHERE id = :project_id FOR KEY SHARE
            RETURNING id, last_seq, month
        ),
        steps AS (
            INSERT INTO run_steps (run_id, step) SELECT id, generate_series(0, :steps - 1) FROM run
        ),
        logged AS ({events.INSERT_EVENTS})
        SELECT id FROM run
        """,
        id=run_id,
        project_id=placement.project_id,
        session_id=placement.session_id,
        trace_id=placement.trace_id,
        reserved=placement.reserved,
        type=root.spec.root_type,
        name=root.name,
        fingerprint=root.fingerprint,
        priority=root.priority.value,
        dedupe_key=root.dedupe_key,
        month=month,
        max_cost=cap_units(placement.max_cost),
        steps=len(root.spec.recipe.steps),
        events=to_json([NewEvent("job_queued", run_id, 0)]),
        event_count=1,
        **_contents(root),
    )
    if not stored:
        raise NotFoundError(f'There is no project "{placement.project_id}".')
    if root.inputs:
        await root.inputs.copy_into(transaction)
    return Receipt(run_id, Status.PENDING, is_new=True)


def _contents(root: NewRoot) -> dict[str, str]:
    return {
        "spec": root.spec.model_dump_json(),
        "limits": to_json(root.limits),
        "job_types": to_json(root.job_types),
    }
