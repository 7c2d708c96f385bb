"""The group commit: many jobs' results, statuses and events in one fenced statement."""

from collections import defaultdict
from dataclasses import dataclass, field, fields
from typing import Any

from fanfold.artifacts import Artifact
from fanfold.jobs import ENDED, MEDIA_GENERATION, Status
from fanfold.providers.chat import Message
from fanfold.store.database import Database, to_json
from fanfold.store.events import INSERT_EVENTS, NewEvent


@dataclass
class JobRow:
    id: str
    run_id: str
    parent_id: str | None
    type: str
    step: int
    position: tuple[int, ...] | None
    provisional: bool
    model: str
    group: Any
    status: Status = Status.COMPLETED
    prompt: list[Message] | None = None
    request_hash: str | None = None
    answer_id: str | None = None
    cached: bool = False
    tier: int | None = None
    calls: int = 0
    input_tokens: int = 0
    output_tokens: int = 0
    cost: float | None = 0.0
    error: dict[str, Any] | None = None
    stack_trace: str | None = None
    key: str | None = None
    fields: dict[str, Any] | None = None
    source_ids: list[str] | None = None


@dataclass
class Batch:
    jobs: list[JobRow] = field(default_factory=list)
    artifacts: dict[str, Artifact] = field(default_factory=dict)
    events: list[NewEvent] = field(default_factory=list)


class FencedError(Exception):
    """The run's lease has moved on, and this writer may change nothing more."""


def _upsert(table: str, columns: list[str], also: str = "") -> str:
    names = ", ".join(f'"{column}"' for column in columns)
    values = ", ".join(f'row."{column}"' for column in columns)
    changes = ", ".join(f'"{column}" = excluded."{column}"' for column in columns[1:])
    return f"""
        INSERT INTO {table} ({names})
        SELECT {values} FROM run, json_populate_recordset(NULL::{table}, :{table}) AS row
        ON CONFLICT (id) DO UPDATE SET {changes}{also}
    """


_ARTIFACT_COLUMNS = [*(column.name for column in fields(Artifact)), "size"]
_COUNTERS = [
    *ENDED,
    "cached",
    "partial",
    "reduced",
    "calls",
    "input_tokens",
    "output_tokens",
    "cost",
]

# The batch's number makes it safe to repeat a commit whose reply was lost.
_COMMIT = f"""
    WITH run AS (
        UPDATE runs SET last_seq = last_seq + :event_count,
                        writers = writers || jsonb_build_object(CAST(:writer AS text), :number)
        WHERE id = :run_id AND CAST(writers ->> :writer AS bigint) < :number
        RETURNING id, last_seq, month
    ),
    stored_jobs AS ({_upsert("jobs", [c.name for c in fields(JobRow)], ", updated_at = now()")}),
    stored_artifacts AS ({_upsert("artifacts", _ARTIFACT_COLUMNS)}),
    stored_events AS ({INSERT_EVENTS}),
    counted AS (
        UPDATE run_steps AS s
        SET {", ".join(f"{name} = s.{name} + coalesce(more.{name}, 0)" for name in _COUNTERS)}
        FROM run, json_populate_recordset(NULL::run_steps, :counts) AS more
        WHERE s.run_id = run.id AND s.step = more.step
    )
    SELECT last_seq FROM run
"""


async def commit(db: Database, run_id: str, writer: str, number: int, batch: Batch) -> None:
    """Store a writer's batches, numbered from 1, each exactly once."""
    stored = await db.query(
        _COMMIT,
        run_id=run_id,
        writer=writer,
        number=number,
        jobs=to_json(batch.jobs),
        artifacts=to_json([{**vars(a), "size": a.size} for a in batch.artifacts.values()]),
        events=to_json(batch.events),
        event_count=len(batch.events),
        counts=to_json(_counts(batch)),
    )
    if not stored and not await is_writer(db, run_id, writer):
        raise FencedError(writer)


async def is_writer(db: Database, run_id: str, writer: str) -> bool:
    sql = "SELECT 1 FROM runs WHERE id = :run_id AND writers ? :writer"
    return bool(await db.query(sql, run_id=run_id, writer=writer))


def _counts(batch: Batch) -> list[dict[str, Any]]:
    by_step: dict[int, dict[str, float]] = defaultdict(lambda: defaultdict(int))
    for job in batch.jobs:
        counts = by_step[job.step]
        if job.type != MEDIA_GENERATION:  # its orders were booked as they were placed
            counts["calls"] += job.calls
            counts["cost"] += job.cost or 0
        counts["input_tokens"] += job.input_tokens
        counts["output_tokens"] += job.output_tokens
        if job.position is not None and job.status in ENDED:
            counts[job.status.value] += 1
            counts["cached"] += job.cached
            if job.status is Status.COMPLETED:
                counts["reduced"] += (job.tier or 1) > 1
                counts["partial"] += batch.artifacts[job.id].coverage < 1
    return [{"step": step, **counts} for step, counts in by_step.items()]
