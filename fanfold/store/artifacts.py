"""Reading artifacts."""

from collections.abc import Collection, Sequence
from itertools import islice
from typing import Any, NamedTuple

from fanfold import ids
from fanfold.artifacts import Artifact
from fanfold.store.database import Database

IDS_PER_QUERY = 5000


class InputOutline(NamedTuple):
    id: str
    key: str
    size: int
    values: list[Any]


async def load_artifacts(db: Database, wanted: Collection[str]) -> dict[str, Artifact]:
    """Their content, without their `source_ids`, of which one artifact may have a million."""
    return await _load(
        db,
        """
        SELECT id, key, text, data, model, fields, text_field, type, coverage, weight
        FROM artifacts WHERE id = ANY(string_to_array(:ids, ','))
        """,
        wanted,
    )


async def load_absent(db: Database, wanted: Collection[str]) -> dict[str, Artifact]:
    """Stand-ins for the results of jobs that did not complete: just their keys and columns."""
    return await _load(
        db,
        """
        SELECT id, key, NULL, NULL, model, fields FROM jobs
        WHERE id = ANY(string_to_array(:ids, ',')) AND fields IS NOT NULL
        """,
        wanted,
    )


async def _load(db: Database, sql: str, wanted: Collection[str]) -> dict[str, Artifact]:
    found = {}
    remaining = iter(wanted)
    while page := ",".join(islice(remaining, IDS_PER_QUERY)):
        found.update({row[0]: Artifact(*row) for row in await db.query(sql, ids=page)})
    return found


async def outline_inputs(
    db: Database, run_id: str, numbers: range, columns: Sequence[str]
) -> list[InputOutline]:
    """A page of inputs as the planner sees them: without text, and with only these columns."""
    values = ", ".join(f"fields -> CAST(:column_{n} AS text)" for n in range(len(columns)))
    rows = await db.query(
        f"""
        SELECT id, key, size, json_build_array({values}) FROM artifacts
        WHERE id >= :start AND id < :stop ORDER BY id
        """,
        **_id_range(run_id, numbers),
        **{f"column_{n}": column for n, column in enumerate(columns)},
    )
    return [InputOutline(*row) for row in rows]


async def count_values(
    db: Database, run_id: str, numbers: range, column: str
) -> list[tuple[Any, int]]:
    """Each value of a column of these inputs, with the number of rows that have it."""
    rows = await db.query(
        """
        SELECT CAST(value AS json), count(*)
        FROM artifacts, CAST(fields -> CAST(:column AS text) AS text) AS value
        WHERE id >= :start AND id < :stop GROUP BY value
        """,
        column=column,
        **_id_range(run_id, numbers),
    )
    return [(value, count) for value, count in rows]


def _id_range(run_id: str, numbers: range) -> dict[str, str]:
    return {
        "start": ids.input_id(run_id, numbers.start),
        "stop": ids.input_id(run_id, numbers.stop),
    }
