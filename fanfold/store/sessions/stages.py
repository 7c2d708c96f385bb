"""The stages that a session has reached."""

from typing import NamedTuple

from pydantic import BaseModel

from fanfold.errors import ConflictError
from fanfold.jobs import Status
from fanfold.store.database import Database, Transaction
from fanfold.store.sessions import records


class Response(BaseModel):
    artifact_id: str
    key: str
    """The contribution's, by which prompts name it."""
    text: str


class Feedback(BaseModel):
    text: str
    responses: list[Response]


class Visit(NamedTuple):
    """One stage in one iteration."""

    iteration: int
    stage: int
    seed_id: str | None = None
    run_id: str | None = None
    run_status: Status | None = None
    feedback: Feedback | None = None


async def visits(db: Database | Transaction, session_id: str) -> list[Visit]:
    rows = await db.query(
        """
        SELECT iteration, stage, seed_id, run_id, status, feedback
        FROM session_stages AS s LEFT JOIN runs ON id = run_id
        WHERE s.session_id = :id ORDER BY iteration, stage
        """,
        id=session_id,
    )
    return [
        Visit(lap, stage, seed, run, status and Status(status), given and Feedback(**given))
        for lap, stage, seed, run, status, given in rows
    ]


async def begin(transaction: Transaction, session_id: str, visit: Visit) -> None:
    await transaction.query(
        "INSERT INTO session_stages VALUES (:id, :iteration, :stage, :seed_id)",
        id=session_id,
        iteration=visit.iteration,
        stage=visit.stage,
        seed_id=visit.seed_id,
    )


async def assign_run(session_id: str, visit: Visit, transaction: Transaction, run_id: str) -> None:
    await _change(transaction, session_id, visit, "run_id = :value", run_id)


async def close(
    transaction: Transaction, session_id: str, visit: Visit, feedback: Feedback
) -> None:
    change = "feedback = CAST(:value AS json)"
    await _change(transaction, session_id, visit, change, feedback.model_dump_json())


async def _change(
    transaction: Transaction, session_id: str, visit: Visit, change: str, value: str
) -> None:
    """Only if the stage is still as `visit` saw it."""
    await records.lock(transaction, session_id)
    rows = await transaction.query(
        f"""
        UPDATE session_stages SET {change}
        WHERE (session_id, iteration, stage) = (:id, :iteration, :stage)
          AND feedback IS NULL AND run_id IS NOT DISTINCT FROM :run_id
        RETURNING 1
        """,
        id=session_id,
        iteration=visit.iteration,
        stage=visit.stage,
        run_id=visit.run_id,
        value=value,
    )
    if not rows:
        raise ConflictError("The session has moved on meanwhile. Look at it again.")
