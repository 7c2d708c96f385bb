"""What a handler stores while it works: its checkpoint, and outputs under keys of its own."""

from typing import Any, NamedTuple

from fanfold.store.commits import FencedError
from fanfold.store.database import Database, Transaction, to_json

# The lock orders a write before or after a revocation, never across one.
FENCED_RUN = "(SELECT id FROM runs WHERE id = :run_id AND writers ? :writer FOR SHARE) AS run"


class Pen(NamedTuple):
    """Who writes, and for which job."""

    run_id: str
    writer: str
    job_id: str


async def hold_fence(transaction: Transaction, pen: Pen) -> None:
    """The writer cannot be struck out until the transaction has ended."""
    sql = "SELECT 1 FROM runs WHERE id = :run_id AND writers ? :writer FOR NO KEY UPDATE"
    if not await transaction.query(sql, run_id=pen.run_id, writer=pen.writer):
        raise FencedError(pen.writer)


async def read_checkpoint(db: Database, run_id: str, job_id: str) -> Any:
    sql = "SELECT state FROM checkpoints WHERE run_id = :run_id AND job_id = :job_id"
    rows = await db.query(sql, run_id=run_id, job_id=job_id)
    return rows[0].state if rows else None


async def save_checkpoint(db: Database, pen: Pen, state: Any) -> None:
    sql = f"""
        INSERT INTO checkpoints SELECT id, :job_id, CAST(:state AS json) FROM {FENCED_RUN}
        ON CONFLICT (run_id, job_id) DO UPDATE SET state = excluded.state RETURNING 1
    """
    if not await db.query(sql, **pen._asdict(), state=to_json(state)):
        raise FencedError(pen.writer)


async def write_output(db: Database, pen: Pen, key: str, value: Any) -> None:
    sql = f"""
        INSERT INTO job_outputs SELECT id, :job_id, :key, CAST(:value AS json) FROM {FENCED_RUN}
        ON CONFLICT (run_id, job_id, key) DO UPDATE SET value = excluded.value RETURNING 1
    """
    if not await db.query(sql, **pen._asdict(), key=key, value=to_json(value)):
        raise FencedError(pen.writer)


async def read_outputs(db: Database, run_id: str, job_id: str) -> dict[str, Any]:
    sql = "SELECT key, value FROM job_outputs WHERE run_id = :run_id AND job_id = :job_id"
    rows = await db.query(f"{sql} ORDER BY key", run_id=run_id, job_id=job_id)
    return {row.key: row.value for row in rows}
