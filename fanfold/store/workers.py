"""Which workers would start a job at once."""

from fanfold.store.database import Database
from fanfold.version import VERSION


async def note_ready(db: Database, name: str, seconds: float) -> None:
    await db.query(
        """
        WITH gone AS (DELETE FROM workers WHERE expires_at < now() AND name <> :name)
        INSERT INTO workers (name, expires_at, version)
        VALUES (:name, now() + make_interval(secs => :seconds), :version)
        ON CONFLICT (name) DO UPDATE SET expires_at = excluded.expires_at, version = :version
        """,
        name=name,
        seconds=seconds,
        version=VERSION,
    )


async def note_gone(db: Database, name: str) -> None:
    await db.query("DELETE FROM workers WHERE name = :name", name=name)


async def live_versions(db: Database) -> list[str]:
    rows = await db.query("SELECT DISTINCT version FROM workers WHERE expires_at > now()")
    return [row.version for row in rows]


async def ready_workers(db: Database) -> int:
    [(count,)] = await db.query("SELECT count(*) FROM workers WHERE expires_at > now()")
    return int(count)
