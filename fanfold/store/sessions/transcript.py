"""A session's transcript. An exchange is one message of the person's, and all that follows it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

from fanfold.jobs import Status
from fanfold.providers.chat import Message
from fanfold.store.database import Database, Rows, Transaction, to_json
from fanfold.store.sessions import records

Position = tuple[int, ...]
Role = Literal["user", "assistant", "tool", "system"]


@dataclass
class NewEntry:
    position: Position
    id: str
    job_id: str | None
    role: Role
    type: str
    text: str = ""
    data: dict[str, Any] = field(default_factory=dict)
    message: Message | None = None
    status: Status = Status.COMPLETED


class Entry(BaseModel):
    id: str
    job_id: str | None
    """The root job that makes it, unless that has been deleted."""
    role: Role
    type: str
    status: Status
    text: str
    data: dict[str, Any]
    created_at: datetime
    position: Position = Field(exclude=True)


# A placeholder is filled by its job, and one whose job has stopped is read as that job's error.
# So nothing has to run after a failure for the transcript to be right.
_ENTRIES = """
    SELECT t.id, job_id, role, t.type, data, t.created_at, position,
           coalesce(loss.status, t.status) AS status, coalesce(loss.message, text) AS text
    FROM transcript AS t LEFT JOIN runs AS r ON r.id = job_id LEFT JOIN LATERAL (
        SELECT coalesce(r.status, 'cancelled') AS status,
               left(coalesce(r.error ->> 'message', 'It was cancelled.'), 300) AS message
        WHERE t.status = 'pending'
          AND (r.id IS NULL OR r.status = 'cancelled' OR r.error IS NOT NULL)
    ) AS loss ON true
    WHERE t.session_id = :id
"""


async def page(
    db: Database, session_id: str, after: Position | None, limit: int | None
) -> list[Entry]:
    rows = await db.query(
        f"""
        {_ENTRIES} AND position > CAST(:after AS integer[])
        AND (t.type <> 'message' OR text <> '') ORDER BY position LIMIT :limit
        """,
        id=session_id,
        after=list(after or ()),
        limit=limit,
    )
    return _entries(rows)


async def find(db: Database | Transaction, session_id: str, entry_id: str) -> Entry | None:
    rows = await db.query(f"{_ENTRIES} AND t.id = :entry_id", id=session_id, entry_id=entry_id)
    return next(iter(_entries(rows)), None)


async def messages_before(db: Database, session_id: str, exchange: int) -> list[Message]:
    rows = await db.query(
        """
        SELECT message FROM transcript
        WHERE session_id = :id AND position[1] < :exchange AND message IS NOT NULL ORDER BY position
        """,
        id=session_id,
        exchange=exchange,
    )
    return [row.message for row in rows]


async def begin_exchange(transaction: Transaction, session_id: str) -> int:
    await records.lock(transaction, session_id)
    sql = "UPDATE sessions SET exchanges = exchanges + 1 WHERE id = :id RETURNING exchanges"
    return int((await transaction.query(sql, id=session_id))[0].exchanges)


async def last_exchange(db: Database | Transaction, session_id: str) -> Entry | None:
    """The message that began it."""
    sql = f"{_ENTRIES} AND role = 'user' ORDER BY position DESC LIMIT 1"
    return next(iter(_entries(await db.query(sql, id=session_id))), None)


async def add(transaction: Transaction, session_id: str, entries: Sequence[NewEntry]) -> bool:
    """Returns False if they were there already."""
    rows = await transaction.query(
        """
        INSERT INTO transcript
        SELECT :id, position, id, job_id, role, type, status, text, data, message, now()
        FROM json_populate_recordset(NULL::transcript, :entries)
        ON CONFLICT DO NOTHING RETURNING 1
        """,
        id=session_id,
        entries=to_json(entries),
    )
    return bool(rows)


async def fill(transaction: Transaction, entry_id: str, text: str, data: dict[str, Any]) -> None:
    await transaction.query(
        """
        UPDATE transcript SET status = 'completed', text = :text,
            data = CAST(CAST(data AS jsonb) || CAST(:data AS jsonb) AS json)
        WHERE id = :id
        """,
        id=entry_id,
        text=text,
        data=to_json(data),
    )


async def remove(transaction: Transaction, entry_id: str) -> None:
    await transaction.query("DELETE FROM transcript WHERE id = :id", id=entry_id)


async def remove_exchange(transaction: Transaction, session_id: str, exchange: int) -> list[str]:
    """With the versions that it made. Returns the jobs whose placeholders went with it."""
    rows = await transaction.query(
        """
        WITH versions AS (
            DELETE FROM document_versions WHERE session_id = :id AND exchange = :exchange
            RETURNING artifact_id
        ),
        texts AS (DELETE FROM artifacts WHERE id IN (SELECT artifact_id FROM versions))
        DELETE FROM transcript WHERE session_id = :id AND position[1] = :exchange
        RETURNING job_id, status
        """,
        id=session_id,
        exchange=exchange,
    )
    return [job_id for job_id, status in rows if job_id and status == Status.PENDING]


def _entries(rows: Rows) -> list[Entry]:
    return [Entry(**row._asdict()) for row in rows]
