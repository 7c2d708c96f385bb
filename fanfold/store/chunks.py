"""The vector and the words of each embedded text, about a sentence long, found by its hash.

A run has rows of its own, copied from an earlier run's where it can, so that deleting one run
never takes anything from another. There is no vector index: a search is exact, and covers only
the hashes that it is given.

pgvector stores the vectors, but NumPy compares them. pgvector is built for the processor that
compiled it, and the embedded one's distance operators crash Postgres on any without AVX-512.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fanfold.errors import JobError, ServiceError
from fanfold.providers.embeddings import Vector
from fanfold.store.commits import FencedError
from fanfold.store.database import Database, StoreUnavailableError, to_json


class NewChunk(NamedTuple):
    hash: str
    text: str
    embedding: Vector


class Match(NamedTuple):
    similarity: float
    words: list[str]
    """The stems that it shares with the query."""


async def enable_vectors(db: Database) -> None:
    columns = await db.query("SELECT attname FROM pg_attribute WHERE attrelid = 'chunks'::regclass")
    if ("embedding",) in columns:
        return
    if not await db.query("SELECT 1 FROM pg_available_extensions WHERE name = 'vector'"):
        raise _no_vectors("It is not installed on the server")
    try:
        async with db.transaction() as transaction:
            await transaction.lock("fanfold schema")
            await transaction.query("CREATE EXTENSION IF NOT EXISTS vector")
            await transaction.query("ALTER TABLE chunks ADD COLUMN IF NOT EXISTS embedding vector")
    except StoreUnavailableError:
        raise
    except ServiceError as error:
        raise _no_vectors(str(error)) from error


def _no_vectors(reason: str) -> JobError:
    return JobError(
        "retrieval_unavailable",
        f"Retrieval needs pgvector in Postgres. {reason}. Have an administrator install it and run "
        '"CREATE EXTENSION vector" in this database, then resume the run; or set the step\'s '
        'context.overflow to "fold".',
    )


# Hashes travel as JSON. The lateral joins below keep to the index, however stale the statistics.
_WANTED = "json_array_elements_text(CAST(:hashes AS json)) AS wanted (hash)"

# The lock orders this write before or after a revocation or a deletion, never across one.
_WRITE = """
    WITH run AS (SELECT id FROM runs WHERE id = :run_id AND writers ? :writer FOR NO KEY UPDATE),
    written AS (
        INSERT INTO chunks (run_id, hash, words, embedding) {rows} ON CONFLICT DO NOTHING
    )
    SELECT 1 FROM run
"""
_COPY = _WRITE.format(
    rows=f"""
        SELECT run.id, wanted.hash, c.words, c.embedding FROM run, {_WANTED},
        LATERAL (SELECT * FROM chunks WHERE hash = wanted.hash ORDER BY run_id LIMIT 1) AS c
    """
)
_ADD = _WRITE.format(
    rows="""
        SELECT run.id, hash, strip(to_tsvector('english', text)), CAST(embedding AS vector)
        FROM run, json_to_recordset(:chunks) AS new (hash text, text text, embedding text)
    """
)
_LACKING = f"""
    SELECT hash, (SELECT true FROM chunks WHERE hash = wanted.hash LIMIT 1) AS is_elsewhere
    FROM {_WANTED}
    WHERE (SELECT true FROM chunks WHERE hash = wanted.hash AND run_id = :run_id) IS NULL
"""
# The query's words are compared as stems, so nothing in it is ever read as search syntax.
_MATCH = f"""
    WITH query AS MATERIALIZED (
        SELECT ARRAY(
            SELECT DISTINCT unnest(tsvector_to_array(words)) FROM chunks
            WHERE hash = ANY(CAST(:query AS text[])) AND run_id = :run_id
        ) AS stems
    )
    SELECT wanted.hash, vector_send(c.embedding),
           tsvector_to_array(ts_delete(c.words, tsvector_to_array(ts_delete(c.words, query.stems))))
    FROM query, {_WANTED},
    LATERAL (SELECT * FROM chunks WHERE hash = wanted.hash AND run_id = :run_id LIMIT 1) AS c
"""
_VECTOR_HEADER_BYTES = 4


async def adopt(db: Database, run_id: str, writer: str, hashes: Sequence[str]) -> set[str]:
    """Copy what other runs have of these chunks. Returns those that are still to be embedded."""
    lacking = await db.query(_LACKING, run_id=run_id, hashes=to_json(hashes))
    if elsewhere := [row.hash for row in lacking if row.is_elsewhere]:
        await _write(db, _COPY, run_id, writer, hashes=to_json(elsewhere))
        # Asked again, since the other run may have been deleted in between.
        lacking = await db.query(_LACKING, run_id=run_id, hashes=to_json(hashes))
    return {row.hash for row in lacking}


async def add(db: Database, run_id: str, writer: str, chunks: Sequence[NewChunk]) -> None:
    await _write(db, _ADD, run_id, writer, chunks=to_json([chunk._asdict() for chunk in chunks]))


async def match(
    db: Database, run_id: str, hashes: Sequence[str], query: Sequence[str]
) -> dict[str, Match]:
    """Compare chunks with a query, which is given as the hashes of its own stored parts."""
    wanted = list(dict.fromkeys([*query, *hashes]))
    rows = await db.query(_MATCH, run_id=run_id, hashes=to_json(wanted), query=list(query))
    if len(rows) < len(wanted):
        raise FencedError(run_id)  # only deleting the run removes its rows
    vectors = {hash: vector for hash, vector, _ in rows}
    if len(set(map(len, vectors.values()))) > 1:
        raise JobError(
            "retrieval_unavailable",
            "The embedding model's vectors differ in length from those stored under its name. "
            "Give the new model another name, or delete the runs that used the old one.",
        )
    parts = [_direction(vectors[hash]) for hash in query]
    words = {hash: shared for hash, _, shared in rows}
    return {
        hash: Match(float(np.dot(parts, _direction(vectors[hash])).max()), words[hash])
        for hash in hashes
    }


def _direction(sent: bytes) -> NDArray[np.float64]:
    vector = np.frombuffer(sent, ">f4", offset=_VECTOR_HEADER_BYTES).astype(np.float64)
    return vector / (np.linalg.norm(vector) or 1.0)


async def _write(db: Database, sql: str, run_id: str, writer: str, **rows: str) -> None:
    if not await db.query(sql, run_id=run_id, writer=writer, **rows):
        raise FencedError(writer)
