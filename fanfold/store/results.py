"""Reads how jobs ended: as results for people, and as outcomes for a planner that rebuilds."""

from collections.abc import AsyncIterator, Sequence
from typing import Any, NamedTuple

from fanfold.jobs import Status
from fanfold.runs import RunSpec
from fanfold.store.database import Database, Rows

RESULTS_PER_PAGE = 1000

Place = tuple[int, list[int], str]
"""What results are ordered by: step, position and id."""

_ENDED = "status IN ('completed', 'failed', 'skipped', 'cancelled')"

# LIMIT keeps the join a look-up for each job, whatever Postgres guesses of a run that is new to it.
_WITH_ARTIFACT = "LEFT JOIN LATERAL (SELECT * FROM artifacts WHERE id = j.id LIMIT 1) AS a ON true"


class StoredOutcome(NamedTuple):
    id: str
    status: Status
    size: int
    data: Any
    error: dict[str, Any] | None


async def stored_outcomes(db: Database, job_ids: Sequence[str]) -> list[StoredOutcome]:
    """Of these jobs, those that have ended."""
    rows = await db.query(
        f"""
        SELECT j.id, status, coalesce(a.size, 0), a.data, error FROM jobs AS j {_WITH_ARTIFACT}
        WHERE j.id = ANY(string_to_array(:ids, ',')) AND {_ENDED}
        """,
        ids=",".join(job_ids),
    )
    return [StoredOutcome(id, Status(status), *rest) for id, status, *rest in rows]


async def result_pages(
    db: Database, run_id: str, spec: RunSpec, *, all_steps: bool = False
) -> AsyncIterator[list[dict[str, Any]]]:
    """The run's results in input order. Each page is a query of its own."""
    after = None
    while page := await results_after(db, run_id, spec, after, RESULTS_PER_PAGE, all_steps):
        after = page[-1][0]
        yield [result for _, result in page]


async def results_after(
    db: Database, run_id: str, spec: RunSpec, after: Place | None, limit: int, all_steps: bool
) -> list[tuple[Place, dict[str, Any]]]:
    steps = list(enumerate(spec.recipe.steps))
    found: list[tuple[Place, dict[str, Any]]] = []
    for index, step in steps if all_steps else steps[-1:]:
        start = max(after or (0, [], ""), (index, [], ""))
        if start[0] == index and len(found) < limit:
            for row in await _page(db, run_id, start, limit - len(found)):
                found.append(((index, row.position, row.id), _result(row, step.output_type)))
    return found


async def _page(db: Database, run_id: str, after: Place, limit: int) -> Rows:
    step, position, id = after
    return await db.query(
        f"""
        SELECT j.id, position, status, j.model, "group", cached, tier, error,
               input_tokens, output_tokens, cost, a.text, a.data, a.coverage,
               CASE WHEN j.fields IS NULL THEN a.key ELSE j.key END AS key,
               coalesce(j.fields, a.fields) AS fields,
               array_to_json(coalesce(j.source_ids, a.source_ids)) AS source_ids
        FROM (
            SELECT * FROM jobs
            WHERE run_id = :run_id AND step = :step AND {_ENDED}
              AND position >= CAST(:position AS integer[])
              AND (position, id) > (CAST(:position AS integer[]), :id)
            ORDER BY position, id LIMIT :limit
        ) AS j {_WITH_ARTIFACT}
        ORDER BY position, j.id
        """,
        run_id=run_id,
        step=step,
        position=position,
        id=id,
        limit=limit,
    )


def _result(row: Any, type: str) -> dict[str, Any]:
    completed = row.status == Status.COMPLETED
    return {
        "id": row.id,
        "key": row.key,
        "type": type,
        "model": row.model or None,
        "status": row.status,
        "text": row.text if completed else None,
        "data": row.data if completed else None,
        "group": row.group,
        "source_ids": row.source_ids,
        "fields": row.fields,
        "cached": row.cached,
        "context": {"tier": row.tier, "coverage": row.coverage if completed else 0.0},
        "usage": {
            "input_tokens": row.input_tokens,
            "output_tokens": row.output_tokens,
            "cost": row.cost,
        },
        "error": row.error,
    }
