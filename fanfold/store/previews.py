"""Looks at the answers that a run would reuse, without claiming any. `reuse` has the rules."""

from collections.abc import Sequence
from typing import NamedTuple

from fanfold.store.database import Database, to_json
from fanfold.store.reuse import StoredAnswer

_WITH_CONTENT = "LATERAL (SELECT text, data FROM artifacts WHERE id = j.id LIMIT 1) AS a"


class Search(NamedTuple):
    request_hash: str
    after: str
    """The id of the job that an earlier search ended at, or nothing."""
    most: int


async def answers_in_place(
    db: Database, wanted: Sequence[tuple[str, str]]
) -> dict[str, StoredAnswer]:
    """For each job id and request hash, the newest answer that a job in the same place had."""
    rows = await db.query(
        f"""
        SELECT wanted.job_id, j.answer_id, a.text, a.data
        FROM json_to_recordset(:wanted) AS wanted (job_id text, request_hash text),
        LATERAL (
            SELECT id, answer_id FROM jobs
            WHERE request_hash = wanted.request_hash
              AND substr(id, 17) = substr(wanted.job_id, 17) COLLATE "C"
            ORDER BY updated_at DESC LIMIT 1
        ) AS j, {_WITH_CONTENT}
        """,
        wanted=to_json([{"job_id": id, "request_hash": hash} for id, hash in wanted]),
    )
    return {job_id: StoredAnswer(*answer) for job_id, *answer in rows}


async def answers_anywhere(
    db: Database, searches: Sequence[Search]
) -> list[tuple[str, str, StoredAnswer]]:
    """The next answers to each request, in order: its hash, the job's id, and the answer."""
    rows = await db.query(
        f"""
        SELECT search.request_hash, j.id, j.answer_id, a.text, a.data
        FROM json_to_recordset(:searches) AS search (request_hash text, after text, most integer),
        LATERAL (
            SELECT id, answer_id FROM jobs
            WHERE request_hash = search.request_hash
              AND substr(id, 17) >= substr(search.after, 17) COLLATE "C"
              AND (substr(id, 17) <> substr(search.after, 17) OR id > search.after)
            ORDER BY substr(id, 17), id LIMIT search.most
        ) AS j, {_WITH_CONTENT}
        ORDER BY substr(j.id, 17), j.id
        """,
        searches=to_json([search._asdict() for search in searches]),
    )
    return [(hash, job_id, StoredAnswer(*answer)) for hash, job_id, *answer in rows]


async def same_request(db: Database, project_id: str, fingerprint: str) -> tuple[str, bool] | None:
    """The run that was asked just the same, and whether the same command would take it up."""
    rows = await db.query(
        """
        SELECT id, finished_at IS NULL AND NOT cancel_requested AS is_open FROM runs
        WHERE project_id = :project_id AND fingerprint = :fingerprint
        ORDER BY is_open DESC, status = 'completed' DESC, created_at DESC LIMIT 1
        """,
        project_id=project_id,
        fingerprint=fingerprint,
    )
    return (rows[0].id, rows[0].is_open) if rows else None
