"""What an agent may look at: one project's artifacts, except those of conversations."""

from collections.abc import Sequence
from typing import Any

from fanfold.jobs import SESSION_JOBS
from fanfold.store.database import Database, Rows

SEARCH_CHARACTERS = 200_000_000
"""Of text, from the newest runs on. It bounds the time that one search takes."""
EXCERPT_CHARACTERS = 300

_RUNS = "SELECT * FROM runs WHERE project_id = :project_id AND type <> ALL(:hidden)"
_OWNERS = f"""(
    SELECT id, created_at FROM ({_RUNS}) AS runs
    UNION ALL SELECT id, created_at FROM sessions WHERE project_id = :project_id
) AS owners"""
_IS_OWNERS = "a.id >= owners.id AND a.id < owners.id || 'g'"


class Library:
    def __init__(self, db: Database, project_id: str) -> None:
        self._db = db
        self._project_id = project_id

    async def runs(self, limit: int) -> list[dict[str, Any]]:
        sql = (
            f"SELECT id, name, status FROM ({_RUNS}) AS runs ORDER BY created_at DESC LIMIT :limit"
        )
        return _dicts(await self._query(sql, limit=limit))

    async def artifacts(self, run_id: str, after: str, limit: int) -> list[dict[str, Any]]:
        rows = await self._query(
            f"""
            SELECT a.id, type, key, model, size AS characters FROM artifacts AS a
            WHERE a.id >= :run_id AND a.id < :run_id || 'g' AND a.id > :after
              AND EXISTS (SELECT FROM {_OWNERS} WHERE id = :run_id)
            ORDER BY a.id LIMIT :limit
            """,
            run_id=run_id,
            after=after,
            limit=limit,
        )
        return _dicts(rows)

    async def text(self, artifact_id: str) -> str | None:
        """An artifact without a text is read as its columns."""
        rows = await self._query(
            f"""
            SELECT coalesce(text, CAST(fields AS text)) FROM artifacts AS a
            WHERE id = :id AND EXISTS (SELECT FROM {_OWNERS} WHERE {_IS_OWNERS})
            """,
            id=artifact_id,
        )
        return str(rows[0][0]) if rows else None

    async def search(
        self, words: Sequence[str], run_id: str | None, limit: int
    ) -> tuple[list[dict[str, Any]], bool]:
        """Those that have all the words, in any letter case; and whether it gave up early."""
        rows = await self._query(
            f"""
            SELECT id, type, key, looked_at > :most AS gave_up,
                   substr(text, greatest(1, strpos(lower(text), lower(:first)) - :span / 2), :span)
            FROM (
                SELECT a.*, sum(size + 1000) OVER (ROWS UNBOUNDED PRECEDING) - size AS looked_at
                FROM (
                    SELECT id FROM {_OWNERS} WHERE id = coalesce(:run_id, id)
                    ORDER BY created_at DESC OFFSET 0
                ) AS owners, LATERAL (SELECT * FROM artifacts AS a WHERE {_IS_OWNERS} OFFSET 0) AS a
            ) AS candidates
            WHERE looked_at > :most OR text IS NOT NULL AND NOT EXISTS (
                SELECT FROM unnest(CAST(:words AS text[])) AS word
                WHERE strpos(lower(text), lower(word)) = 0
            )
            LIMIT :limit
            """,
            words=list(words),
            first=words[0],
            run_id=run_id,
            span=EXCERPT_CHARACTERS,
            most=SEARCH_CHARACTERS,
            limit=limit,
        )
        found = [
            {"id": id, "type": type, "key": key, "excerpt": excerpt}
            for id, type, key, gave_up, excerpt in rows
            if not gave_up
        ]
        return found, len(found) < len(rows)

    async def _query(self, sql: str, **parameters: Any) -> Rows:
        scope = {"project_id": self._project_id, "hidden": sorted(SESSION_JOBS)}
        return await self._db.query(sql, **scope, **parameters)


def _dicts(rows: Rows) -> list[dict[str, Any]]:
    return [row._asdict() for row in rows]
