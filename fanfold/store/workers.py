"""Which workers would start a job at once."""

from fanfold.store.database import Database


async def note_ready(db: Database, name: str, seconds: float) -> None:
    await db.query(
        """
        WITH gone AS (DELETE FROM workers WHERE expires_at < now() AND name <> :name)
        INSERT INTO workers VALUES (:name, now() + make_interval(secs => :seconds))
        ON CONFLICT (name) DO UPDATE SET expires_at = excluded.expires_at
        """,
        name=name,
        seconds=seconds,
    )


async def note_gone(db: Database, name: str) -> None:
    await db.query("DELETE FROM workers WHERE name = :name", name=name)


async def ready_workers(db: Database) -> int:
    [(count,)] = await db.query("SELECT count(*) FROM workers WHERE expires_at > now()")
    return int(count)
