"""The records by which executors share a model's limits. They change by compare-and-swap."""

from typing import Any, NamedTuple

from fanfold.store.database import Database, to_json


class Versioned(NamedTuple):
    version: int
    record: dict[str, Any]
    now: float
    """The database's clock, which is the only one that all executors share."""


async def read_record(db: Database, key: str) -> Versioned:
    [(version, record, now)] = await db.query(
        """
        SELECT version, record, CAST(extract(epoch FROM now()) AS float8)
        FROM (SELECT) AS always LEFT JOIN model_limits ON key = :key
        """,
        key=key,
    )
    return Versioned(version or 0, record or {}, now)


async def replace_record(db: Database, key: str, version: int, record: dict[str, Any]) -> bool:
    """False if another executor has changed it since `version` was read."""
    rows = await db.query(
        """
        INSERT INTO model_limits AS l VALUES (:key, :version + 1, CAST(:record AS json))
        ON CONFLICT (key) DO UPDATE SET version = excluded.version, record = excluded.record
        WHERE l.version = :version RETURNING 1
        """,
        key=key,
        version=version,
        record=to_json(record),
    )
    return bool(rows)
