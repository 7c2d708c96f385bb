"""Uploaded files, in chunks, so that any API process can read what another was sent."""

import secrets
from collections.abc import AsyncIterable, AsyncIterator
from datetime import datetime

from pydantic import BaseModel

from fanfold.errors import NotFoundError
from fanfold.store.database import Database

CHUNK_BYTES = 1 << 20

_COLUMNS = "id, project_id, filename, size, expires_at"


class Upload(BaseModel):
    id: str
    project_id: str
    filename: str
    size: int
    expires_at: datetime


async def begin(db: Database, project_id: str, filename: str, hours: float) -> str:
    """Nobody can read it until `fill` has returned. If that never happens, it expires."""
    rows = await db.query(
        """
        INSERT INTO uploads (id, project_id, filename, expires_at)
        SELECT :id, id, :filename, now() + make_interval(secs => :seconds)
        FROM projects WHERE id = :project_id FOR KEY SHARE RETURNING id
        """,
        id=secrets.token_hex(16),
        project_id=project_id,
        filename=filename,
        seconds=hours * 3600,
    )
    if not rows:
        raise NotFoundError(f'There is no project "{project_id}".')
    return str(rows[0].id)


async def fill(db: Database, upload_id: str, content: AsyncIterable[bytes]) -> Upload:
    """Each chunk commits by itself: no transaction waits for a slow sender."""
    size = number = 0
    async for chunk in _in_chunks(content):
        await db.query(
            """
            INSERT INTO upload_chunks
            SELECT id, :number, :chunk FROM uploads WHERE id = :id FOR KEY SHARE
            """,
            id=upload_id,
            number=number,
            chunk=chunk,
        )
        size, number = size + len(chunk), number + 1
    sql = f"UPDATE uploads SET size = :size WHERE id = :id RETURNING {_COLUMNS}"
    if not (rows := await db.query(sql, id=upload_id, size=size)):
        raise _gone(upload_id)
    return Upload(**rows[0]._asdict())


async def find(db: Database, project_id: str, upload_id: str) -> Upload | None:
    rows = await db.query(
        f"""
        SELECT {_COLUMNS} FROM uploads
        WHERE id = :id AND project_id = :project_id AND size IS NOT NULL AND expires_at > now()
        """,
        id=upload_id,
        project_id=project_id,
    )
    return Upload(**rows[0]._asdict()) if rows else None


async def read(db: Database, upload: Upload) -> AsyncIterator[bytes]:
    sql = "SELECT content FROM upload_chunks WHERE upload_id = :id AND number = :number"
    for number, _ in enumerate(range(0, upload.size, CHUNK_BYTES)):
        if not (rows := await db.query(sql, id=upload.id, number=number)):
            raise _gone(upload.id)
        yield rows[0].content


async def delete(db: Database, upload_id: str) -> None:
    await db.query("DELETE FROM uploads WHERE id = :id", id=upload_id)


async def delete_expired(db: Database) -> None:
    await db.query("DELETE FROM uploads WHERE expires_at <= now()")


async def _in_chunks(content: AsyncIterable[bytes]) -> AsyncIterator[bytes]:
    pending = bytearray()
    async for piece in content:
        pending += piece
        while len(pending) >= CHUNK_BYTES:
            yield bytes(pending[:CHUNK_BYTES])
            del pending[:CHUNK_BYTES]
    if pending:
        yield bytes(pending)


def _gone(upload_id: str) -> NotFoundError:
    return NotFoundError(f"Upload {upload_id} has expired, or its project was deleted.")
