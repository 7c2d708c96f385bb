"""Projects, which own runs, uploads and keys."""

import secrets
from datetime import datetime

from pydantic import BaseModel

from fanfold.errors import ConflictError
from fanfold.store.budgets import cap_units, in_dollars
from fanfold.store.database import Database
from fanfold.store.paging import NEWEST_FIRST, Age, older_than


class Project(BaseModel):
    id: str
    name: str
    created_at: datetime
    max_cost: float | None
    charged: float
    """Against the cap, by all its runs. Deleting one gives nothing back."""


_COLUMNS = f"""
    id, name, created_at, {in_dollars("max_cost")} AS max_cost, {in_dollars("charged")} AS charged
"""


async def create(db: Database, name: str, max_cost: float | None) -> Project:
    [row] = await db.query(
        f"INSERT INTO projects (id, name, max_cost) VALUES (:id, :name, :cap) RETURNING {_COLUMNS}",
        cap=cap_units(max_cost),
        id=secrets.token_hex(8),
        name=name,
    )
    return Project(**row._asdict())


async def find(db: Database, project_id: str) -> Project | None:
    rows = await db.query(f"SELECT {_COLUMNS} FROM projects WHERE id = :id", id=project_id)
    return Project(**rows[0]._asdict()) if rows else None


async def page(db: Database, only: str | None, after: Age | None, limit: int) -> list[Project]:
    rows = await db.query(
        f"""
        SELECT {_COLUMNS} FROM projects WHERE id = coalesce(:only, id) AND {NEWEST_FIRST}
        """,
        only=only,
        **older_than(after, limit),
    )
    return [Project(**row._asdict()) for row in rows]


async def owner_of_run(db: Database, run_id: str) -> str | None:
    rows = await db.query("SELECT project_id FROM runs WHERE id = :id", id=run_id)
    return rows[0].project_id if rows else None


async def owner_of_session(db: Database, session_id: str) -> str | None:
    rows = await db.query("SELECT project_id FROM sessions WHERE id = :id", id=session_id)
    return rows[0].project_id if rows else None


async def delete_sessions(db: Database, project_id: str) -> None:
    await db.query(
        """
        WITH gone AS (DELETE FROM sessions WHERE project_id = :id RETURNING id)
        DELETE FROM artifacts AS a USING gone WHERE a.id >= gone.id AND a.id < gone.id || 'g'
        """,
        id=project_id,
    )


async def runs_to_delete(db: Database, project_id: str) -> list[str]:
    """All of its runs, provided that none is waiting or under way."""
    rows = await db.query(
        """
        SELECT id, finished_at IS NULL AND status <> 'paused' FROM runs WHERE project_id = :id
        """,
        id=project_id,
    )
    if active := [run_id for run_id, is_active in rows if is_active]:
        raise ConflictError(
            f"The project has work under way, such as {active[0]}. Cancel it first."
        )
    return [row.id for row in rows]


async def delete(db: Database, project_id: str) -> None:
    """Its keys and uploads go with it. Its runs must be gone."""
    async with db.transaction() as transaction:
        # The lock waits for a submission in progress, and turns later ones away.
        await transaction.query("SELECT 1 FROM projects WHERE id = :id FOR UPDATE", id=project_id)
        if await transaction.query("SELECT 1 FROM runs WHERE project_id = :id", id=project_id):
            raise ConflictError("The project was given new work meanwhile. Cancel that first.")
        await transaction.query("DELETE FROM projects WHERE id = :id", id=project_id)
