"""Finds answers that a project has already paid for.

Identical requests within a run are independent samples, so a stored answer serves at most one
job of a run. A job first tries the answer that the job in its own place had, which keeps a
repeated run's results where they were whatever order its calls finish in. If there is none, it
takes the next one that no other job has claimed.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from fanfold.store.database import Database, to_json


@dataclass
class Wanted:
    job_id: str
    request_hash: str
    search: bool
    """Look beyond the job's own place."""


class StoredAnswer(NamedTuple):
    answer_id: str
    text: str
    data: Any


def _candidate(side: str, condition: str = "wanted.search") -> str:
    return f"""(
        SELECT j.id, j.answer_id FROM jobs AS j
        WHERE {condition} AND j.request_hash = wanted.request_hash
          AND substr(j.id, 17) {side} substr(wanted.job_id, 17) COLLATE "C"
          AND (j.id = wanted.job_id OR (:other_runs AND left(j.answer_id, 16) <> :run_id))
          AND wanted.job_id = coalesce((
              SELECT job_id FROM reused_answers WHERE run_id = :run_id AND answer_id = j.answer_id
          ), wanted.job_id)
        ORDER BY substr(j.id, 17), j.updated_at DESC LIMIT 1
    )"""


_CLAIM = f"""
    WITH asked_before AS MATERIALIZED (  -- a new request costs one probe, and not three
        SELECT wanted.*
        FROM json_to_recordset(:wanted) AS wanted (job_id text, request_hash text, search boolean),
        LATERAL (SELECT FROM jobs WHERE request_hash = wanted.request_hash LIMIT 1) AS any_job
    ),
    found AS MATERIALIZED (
        SELECT wanted.job_id, candidate.id, candidate.answer_id
        FROM asked_before AS wanted,
        LATERAL (
            {_candidate("=", "true")}
            UNION ALL {_candidate(">")} UNION ALL {_candidate("<")} LIMIT 1
        ) AS candidate
    ),
    claimed AS (
        INSERT INTO reused_answers (run_id, answer_id, job_id)
        SELECT DISTINCT ON (answer_id) :run_id, answer_id, job_id FROM found
        WHERE EXISTS (SELECT FROM runs WHERE id = :run_id AND writers ? :writer)
        ORDER BY answer_id, substr(id, 17) = substr(job_id, 17) DESC, job_id
        ON CONFLICT (run_id, answer_id) DO UPDATE SET job_id = excluded.job_id
        WHERE reused_answers.job_id = excluded.job_id
        RETURNING job_id
    )
    SELECT found.job_id, claimed.job_id IS NOT NULL AS won, found.answer_id, a.text, a.data
    FROM found LEFT JOIN claimed USING (job_id),
    LATERAL (SELECT text, data FROM artifacts WHERE id = found.id LIMIT 1) AS a
"""


async def claim_answers(
    db: Database, run_id: str, writer: str, wanted: Sequence[Wanted], *, other_runs: bool
) -> dict[str, StoredAnswer | None]:
    """By job id. None: another job was quicker to it, so ask again. Absent: there is none."""
    rows = await db.query(
        _CLAIM,
        run_id=run_id,
        writer=writer,
        other_runs=other_runs,
        wanted=to_json(wanted),
    )
    return {job_id: StoredAnswer(*answer) if won else None for job_id, won, *answer in rows}
