"""The processes that users have added."""

import secrets
from datetime import datetime

from fanfold.errors import ConflictError
from fanfold.recipes.faults import quoted
from fanfold.sessions.processes import Process
from fanfold.store.database import Database, Rows
from fanfold.store.paging import NEWEST_FIRST, Age, older_than


class StoredProcess(Process):
    id: str
    project_id: str | None
    """None if every project can use it."""
    created_at: datetime


_SELECT = "SELECT id, project_id, created_at, definition FROM processes"


async def add(db: Database, process: Process, project_id: str | None) -> StoredProcess:
    rows = await db.query(
        """
        INSERT INTO processes (id, project_id, name, definition)
        VALUES (:id, :project_id, :name, CAST(:definition AS json))
        ON CONFLICT DO NOTHING RETURNING id, project_id, created_at, definition
        """,
        id=secrets.token_hex(8),
        project_id=project_id,
        name=process.name,
        definition=process.model_dump_json(exclude_defaults=True),
    )
    if not rows:
        raise ConflictError(f"There is a process {quoted(process.name)} already. Delete it first.")
    return _stored(rows)[0]


async def find(db: Database, name_or_id: str, project_id: str | None) -> StoredProcess | None:
    """A project's own comes before a shared one of the same name. Without a project, any id."""
    rows = await db.query(
        f"""
        {_SELECT} WHERE id = :wanted AND CAST(:project_id AS text) IS NULL
            OR :wanted IN (id, name) AND (project_id IS NULL OR project_id = :project_id)
        ORDER BY project_id NULLS LAST LIMIT 1
        """,
        wanted=name_or_id,
        project_id=project_id,
    )
    return next(iter(_stored(rows)), None)


async def page(
    db: Database, project_id: str | None, after: Age | None, limit: int
) -> list[StoredProcess]:
    rows = await db.query(
        f"{_SELECT} WHERE (project_id <> :project_id) IS NOT TRUE AND {NEWEST_FIRST}",
        project_id=project_id,
        **older_than(after, limit),
    )
    return _stored(rows)


async def delete(db: Database, id: str) -> None:
    await db.query("DELETE FROM processes WHERE id = :id", id=id)


def _stored(rows: Rows) -> list[StoredProcess]:
    return [
        StoredProcess(id=id, project_id=project_id, created_at=created_at, **definition)
        for id, project_id, created_at, definition in rows
    ]
