"""Keys that reach one project. Only their digests are stored."""

import hashlib
import secrets
from datetime import datetime

from pydantic import BaseModel

from fanfold.store.database import Database
from fanfold.store.paging import NEWEST_FIRST, Age, older_than

PREFIX = "ffk_"


class Key(BaseModel):
    id: str
    project_id: str
    name: str | None
    created_at: datetime


class IssuedKey(Key):
    key: str
    """Shown this once."""


def digest(secret: str) -> bytes:
    """A key is 256 random bits, so a slow or salted hash would add nothing."""
    return hashlib.sha256(secret.encode()).digest()


async def issue(db: Database, project_id: str, name: str | None) -> IssuedKey | None:
    """None if there is no such project."""
    secret = PREFIX + secrets.token_hex(32)
    rows = await db.query(
        """
        INSERT INTO project_keys (id, project_id, name, digest)
        SELECT :id, id, :name, :digest FROM projects WHERE id = :project_id FOR KEY SHARE
        RETURNING id, project_id, name, created_at
        """,
        id=secrets.token_hex(8),
        project_id=project_id,
        name=name,
        digest=digest(secret),
    )
    return IssuedKey(**rows[0]._asdict(), key=secret) if rows else None


async def project_of(db: Database, key_digest: bytes) -> str | None:
    sql = "SELECT project_id FROM project_keys WHERE digest = :digest"
    rows = await db.query(sql, digest=key_digest)
    return rows[0].project_id if rows else None


async def page(db: Database, project_id: str, after: Age | None, limit: int) -> list[Key]:
    rows = await db.query(
        f"""
        SELECT id, project_id, name, created_at FROM project_keys
        WHERE project_id = :project_id AND {NEWEST_FIRST}
        """,
        project_id=project_id,
        **older_than(after, limit),
    )
    return [Key(**row._asdict()) for row in rows]


async def revoke(db: Database, project_id: str, key_id: str) -> bool:
    sql = "DELETE FROM project_keys WHERE id = :id AND project_id = :project_id RETURNING 1"
    return bool(await db.query(sql, id=key_id, project_id=project_id))
