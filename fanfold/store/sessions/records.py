"""Sessions themselves, and the runs that belong to them."""

from collections.abc import Sequence
from datetime import datetime

from pydantic import BaseModel

from fanfold import ids
from fanfold.artifacts import Artifact
from fanfold.errors import NotFoundError, UsageError
from fanfold.runs import DEFAULT_PROJECT
from fanfold.sessions.processes import Process
from fanfold.store.database import Database, Transaction, to_json
from fanfold.store.paging import NEWEST_FIRST, Age, older_than
from fanfold.text import storable_text


class Session(BaseModel):
    id: str
    project_id: str
    is_system: bool
    title: str | None
    prompt: str | None
    models: list[str]
    process: Process | None
    """None in a system session."""
    archived: bool
    created_at: datetime


_COLUMNS = ", ".join(Session.model_fields)


async def insert(transaction: Transaction, session: Session) -> None:
    rows = await transaction.query(
        """
        INSERT INTO sessions (id, project_id, title, prompt, models, process, created_at)
        SELECT :id, id, :title, :prompt, :models, CAST(:process AS json), :created_at
        FROM projects WHERE id = :project_id FOR KEY SHARE RETURNING 1
        """,
        **session.model_dump(exclude={"process", "is_system", "archived"}),
        process=session.process and session.process.model_dump_json(exclude_defaults=True),
    )
    if not rows:
        raise NotFoundError(f'There is no project "{session.project_id}".')


async def system_session(db: Database, project_id: str) -> str:
    """The id of the project's hidden session, which is made when it is first needed."""
    [(id,)] = await db.query(
        """
        INSERT INTO sessions (id, project_id, is_system) VALUES (:id, :project_id, true)
        ON CONFLICT (project_id) WHERE is_system DO UPDATE SET is_system = true RETURNING id
        """,
        id=ids.new_run_id(),
        project_id=project_id,
    )
    return str(id)


async def find(db: Database, id: str) -> Session | None:
    rows = await db.query(f"SELECT {_COLUMNS} FROM sessions WHERE id = :id", id=id)
    return Session(**rows[0]._asdict()) if rows else None


async def find_by_start(db: Database, start_of_id: str) -> Session:
    """A user's session. With an empty start, the newest of the default project."""
    rows = await db.query(
        f"""
        SELECT {_COLUMNS} FROM sessions WHERE starts_with(id, :start) AND NOT is_system
          AND (:start <> '' OR project_id = :default AND NOT archived)
        ORDER BY created_at DESC LIMIT 2
        """,
        default=DEFAULT_PROJECT,
        start=storable_text(start_of_id).lower(),
    )
    if not rows:
        named = f' "{start_of_id}"' if start_of_id else ""
        raise NotFoundError(f"There is no session{named}. `fanfold session start` makes one.")
    if start_of_id and len(rows) > 1:
        raise UsageError(f'Several sessions start with "{start_of_id}". Give more of the id.')
    return Session(**rows[0]._asdict())


async def page(
    db: Database, project_id: str, archived: bool, after: Age | None, limit: int
) -> list[Session]:
    rows = await db.query(
        f"""
        SELECT {_COLUMNS} FROM sessions
        WHERE project_id = :project_id AND NOT is_system AND archived = :archived
          AND {NEWEST_FIRST}
        """,
        project_id=project_id,
        archived=archived,
        **older_than(after, limit),
    )
    return [Session(**row._asdict()) for row in rows]


async def change(db: Database, id: str, title: str | None, archived: bool | None) -> None:
    await db.query(
        """
        UPDATE sessions SET title = coalesce(:title, title),
            archived = coalesce(:archived, archived)
        WHERE id = :id
        """,
        id=id,
        title=title,
        archived=archived,
    )


async def lock(transaction: Transaction, id: str) -> None:
    """Whatever a person does to a session happens one thing at a time."""
    if not await transaction.query(
        "SELECT 1 FROM sessions WHERE id = :id FOR NO KEY UPDATE", id=id
    ):
        raise NotFoundError(f'There is no session "{id}".')


async def delete(db: Database, id: str) -> None:
    await db.query(
        """
        WITH own AS (DELETE FROM artifacts WHERE id >= :id AND id < :id || 'g')
        DELETE FROM sessions WHERE id = :id
        """,
        id=id,
    )


async def runs_of(
    db: Database | Transaction, id: str, *, unfinished: bool = False, type: str | None = None
) -> list[str]:
    """The newest first."""
    rows = await db.query(
        """
        SELECT id FROM runs WHERE session_id = :id AND type = coalesce(:type, type)
          AND (finished_at IS NULL OR NOT :unfinished)
        ORDER BY created_at DESC
        """,
        id=id,
        type=type,
        unfinished=unfinished,
    )
    return [row.id for row in rows]


async def add_artifacts(transaction: Transaction, artifacts: Sequence[Artifact]) -> None:
    await transaction.query(
        "INSERT INTO artifacts SELECT * FROM json_populate_recordset(NULL::artifacts, :artifacts)",
        artifacts=to_json([{**vars(artifact), "size": artifact.size} for artifact in artifacts]),
    )


async def unfinished_among(db: Database, run_ids: list[str]) -> list[str]:
    sql = "SELECT id FROM runs WHERE id = ANY(CAST(:ids AS text[])) AND finished_at IS NULL"
    return [row.id for row in await db.query(sql, ids=run_ids)]
