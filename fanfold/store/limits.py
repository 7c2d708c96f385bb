"""The record of how executors divide a model's limits. It changes by compare-and-swap."""

from typing import Any, NamedTuple

from fanfold.store.database import Database, to_json


class Division(NamedTuple):
    version: int
    shares: dict[str, Any]
    now: float
    """The database's clock, which is the only one that all executors share."""


async def read_division(db: Database, key: str) -> Division:
    [(version, shares, now)] = await db.query(
        """
        SELECT version, shares, CAST(extract(epoch FROM now()) AS float8)
        FROM (SELECT) AS always LEFT JOIN model_limits ON key = :key
        """,
        key=key,
    )
    return Division(version or 0, shares or {}, now)


async def replace_division(db: Database, key: str, version: int, shares: dict[str, Any]) -> bool:
    """False if another executor has changed it since `version` was read."""
    rows = await db.query(
        """
        INSERT INTO model_limits AS l VALUES (:key, :version + 1, CAST(:shares AS json))
        ON CONFLICT (key) DO UPDATE SET version = excluded.version, shares = excluded.shares
        WHERE l.version = :version RETURNING 1
        """,
        key=key,
        version=version,
        shares=to_json(shares),
    )
    return bool(rows)
