"""Artifacts as people see them, and what each came from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pydantic import BaseModel

from fanfold.ids import RUN_ID_LENGTH
from fanfold.store.database import Database

MAX_ANCESTORS = 10_000
SHOWN_SOURCES = 100


class ArtifactDetail(BaseModel):
    id: str
    run_id: str | None
    """None for one that is a session's own: a seed prompt, or a version of a document."""
    type: str
    key: str | None
    model: str | None
    text: str | None
    data: Any
    fields: dict[str, Any]
    coverage: float
    source_ids: list[str]


class Ancestor(BaseModel):
    id: str
    depth: int
    """1 for a direct source."""
    type: str
    key: str | None
    model: str | None
    source_count: int
    source_ids: list[str]
    """The first hundred."""


class Ancestry(NamedTuple):
    depths: list[tuple[str, int]]
    """Each ancestor's id once, the nearest first."""
    is_truncated: bool


# A root job may have stored its result in the instant in which its run was cancelled.
_IS_SHOWN = "NOT EXISTS (SELECT FROM runs WHERE id = :id AND status <> 'completed')"


async def exists(db: Database, artifact_id: str) -> bool:
    sql = f"SELECT 1 FROM artifacts WHERE id = :id AND {_IS_SHOWN}"
    return bool(await db.query(sql, id=artifact_id))


async def find(db: Database, artifact_id: str) -> ArtifactDetail | None:
    rows = await db.query(
        f"""
        SELECT id, type, key, nullif(model, '') AS model, text, data, fields, coverage,
               array_to_json(source_ids) AS source_ids,
               (SELECT id FROM runs WHERE id = :run_id) AS run_id
        FROM artifacts WHERE id = :id AND {_IS_SHOWN}
        """,
        id=artifact_id,
        run_id=artifact_id[:RUN_ID_LENGTH],
    )
    return ArtifactDetail(**rows[0]._asdict()) if rows else None


async def ancestry(db: Database, artifact_id: str) -> Ancestry:
    """One query for each generation, until there are no more, or MAX_ANCESTORS are known."""
    depths: dict[str, int] = {}
    generation, depth = [artifact_id], 0
    while generation and len(depths) <= MAX_ANCESTORS:
        depth += 1
        rows = await db.query(
            """
            SELECT DISTINCT source COLLATE "C" AS id
            FROM artifacts, unnest(source_ids[1 : :most]) AS source
            WHERE id = ANY(string_to_array(:ids, ','))
            ORDER BY 1 LIMIT :most
            """,
            ids=",".join(generation),
            most=MAX_ANCESTORS + 1,
        )
        generation = [row.id for row in rows if row.id not in depths]
        depths.update(dict.fromkeys(generation, depth))
    return Ancestry(list(depths.items())[:MAX_ANCESTORS], len(depths) > MAX_ANCESTORS)


async def describe(db: Database, depths: Sequence[tuple[str, int]]) -> list[Ancestor]:
    """A source that is a job without a result has no artifact, and is left out."""
    rows = await db.query(
        """
        SELECT id, type, key, nullif(model, '') AS model, cardinality(source_ids) AS source_count,
               source_ids[1 : :shown] AS source_ids
        FROM artifacts WHERE id = ANY(string_to_array(:ids, ','))
        """,
        ids=",".join(id for id, _ in depths),
        shown=SHOWN_SOURCES,
    )
    found = {row.id: row._asdict() for row in rows}
    return [Ancestor(**found[id], depth=depth) for id, depth in depths if id in found]
