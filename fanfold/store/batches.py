"""The calls that are with a provider's batch API, and their results until the run ends.

What the provider has said is true whoever heard it, so only sending and settling are fenced.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from fanfold.errors import Fault, ProviderError
from fanfold.providers.batches.protocol import Result
from fanfold.providers.chat import Answer
from fanfold.store.commits import FencedError
from fanfold.store.database import Database, to_json
from fanfold.store.transitions import ABANDONED

# The lock orders a write before or after a revocation, never across one.
_RUN = "run AS (SELECT id FROM runs WHERE id = :run_id AND writers ? :writer FOR SHARE)"
_BATCH = "name, model, size, remote_id, is_ended, CAST(extract(epoch FROM created_at) AS float8)"
_ANSWER_PARTS = [part.name for part in fields(Answer) if part.name != "headers"]


class StoredBatch(NamedTuple):
    name: str
    model: str
    size: int
    remote_id: str | None
    is_ended: bool
    created_at: float


@dataclass(slots=True)
class Item:
    id: str
    job_id: str
    reserved: int | None


class Sent(NamedTuple):
    batch: str
    reserved: int | None


async def add_batch(
    db: Database, run_id: str, writer: str, name: str, model: str, items: Sequence[Item]
) -> None:
    """An item that is sent again leaves the batch in which it failed."""
    sql = f"""
        WITH {_RUN},
        batch AS (
            INSERT INTO batches (name, run_id, model, size) SELECT :name, id, :model, :size FROM run
            ON CONFLICT DO NOTHING
        ),
        items AS (
            INSERT INTO batch_items (run_id, id, job_id, batch, reserved)
            SELECT run.id, item.id, job_id, :name, reserved
            FROM run, json_to_recordset(:items) AS item (id text, job_id text, reserved bigint)
            ON CONFLICT (id)
            DO UPDATE SET batch = excluded.batch, reserved = excluded.reserved, result = NULL
        )
        SELECT 1 FROM run
    """
    batch = {"name": name, "model": model, "size": len(items), "items": to_json(items)}
    if not await db.query(sql, run_id=run_id, writer=writer, **batch):
        raise FencedError(writer)


async def note_remote_id(db: Database, name: str, remote_id: str) -> None:
    await db.query("UPDATE batches SET remote_id = :id WHERE name = :name", name=name, id=remote_id)


async def read_batch(db: Database, name: str) -> StoredBatch:
    rows = await db.query(f"SELECT {_BATCH} FROM batches WHERE name = :name", name=name)
    if not rows:  # its run has ended, or was deleted
        raise FencedError(name)
    return StoredBatch(*rows[0])


async def unended_batches(db: Database, run_id: str, *, if_unattended: bool) -> list[StoredBatch]:
    sql = f"""
        SELECT {_BATCH} FROM batches WHERE run_id = :run_id AND NOT is_ended
          AND (NOT :if_unattended OR (SELECT {ABANDONED} FROM runs WHERE id = :run_id))
    """
    rows = await db.query(sql, run_id=run_id, if_unattended=if_unattended)
    return [StoredBatch(*row) for row in rows]


async def find_items(db: Database, ids: Sequence[str]) -> dict[str, Sent]:
    sql = "SELECT id, batch, reserved FROM batch_items WHERE id = ANY(:ids)"
    return {id: Sent(*sent) for id, *sent in await db.query(sql, ids=list(ids))}


async def keep_results(db: Database, name: str, results: Mapping[str, Result]) -> None:
    sql = """
        UPDATE batch_items SET result = given.value FROM json_each(:results) AS given
        WHERE id = ANY(:ids) AND id = given.key AND batch = :name AND result IS NULL
    """
    stored = {id: _as_json(result) for id, result in results.items()}
    await db.query(sql, name=name, ids=list(results), results=to_json(stored))


async def end_batch(db: Database, run_id: str, name: str, for_the_rest: ProviderError) -> None:
    sql = """
        WITH rest AS (
            UPDATE batch_items SET result = CAST(:error AS json)
            WHERE run_id = :run_id AND batch = :name AND result IS NULL
        )
        UPDATE batches SET is_ended = true WHERE name = :name
    """
    await db.query(sql, run_id=run_id, name=name, error=to_json(_as_json(for_the_rest)))


async def take_results(
    db: Database, run_id: str, writer: str, ids: Sequence[str], *, is_capped: bool
) -> dict[str, Result]:
    """The writer will settle their reservations, so nobody who reads them later may."""
    sql = f"""
        WITH {_RUN},
        settled AS (
            UPDATE batch_items AS item SET reserved = 0 FROM run
            WHERE :is_capped AND item.id = ANY(:ids)
        )
        SELECT item.id, result FROM run, batch_items AS item WHERE item.id = ANY(:ids)
    """
    rows = await db.query(sql, run_id=run_id, writer=writer, ids=list(ids), is_capped=is_capped)
    if not rows:
        raise FencedError(writer)
    return {id: _from_json(result) for id, result in rows}


async def jobs_left(db: Database, run_id: str) -> dict[int, int]:
    """For each step, how many of its jobs are likely yet to end."""
    sql = """
        SELECT step, planned - completed - failed - skipped - cancelled AS jobs
        FROM run_steps WHERE run_id = :run_id
    """
    return {row.step: row.jobs for row in await db.query(sql, run_id=run_id)}


def _as_json(result: Result) -> dict[str, Any]:
    if isinstance(result, Answer):
        return {"answer": {part: getattr(result, part) for part in _ANSWER_PARTS}}
    return {**result.as_json(), "window": result.context_window, "unbilled": result.unbilled}


def _from_json(stored: dict[str, Any]) -> Result:
    if "answer" in stored:
        return Answer(**stored["answer"])
    return ProviderError(
        Fault(stored["type"]),
        stored["message"],
        stored["details"],
        context_window=stored["window"],
        unbilled=stored["unbilled"],
    )
