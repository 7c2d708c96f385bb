"""Images, and the record of their purchase. Each run has its own copy, which goes with it."""

from collections.abc import AsyncIterator, Mapping, Sequence
from typing import Any, NamedTuple

from fanfold.ids import RUN_ID_LENGTH, place_of
from fanfold.jobs import MEDIA_GENERATION
from fanfold.store.commits import FencedError
from fanfold.store.database import Database, to_json
from fanfold.store.handler_state import FENCED_RUN, Pen

RESULTS_PER_PAGE = 1000

# A root job may have stored its result in the instant in which its run was cancelled.
_RESULTS = f"""
    SELECT a.id, a.key, a.type, a.data FROM jobs AS j
    JOIN runs ON runs.id = j.run_id,
    LATERAL (SELECT * FROM artifacts WHERE id = j.id LIMIT 1) AS a
    WHERE j.type = '{MEDIA_GENERATION}' AND j.status = 'completed'
      AND (runs.id <> j.id OR runs.status = 'completed')
"""


class Illustrated(NamedTuple):
    """A result that has images."""

    id: str
    key: str | None
    type: str
    data: Any


async def save_receipt(
    db: Database, pen: Pen, step: int, receipt: Any, images: Mapping[str, bytes]
) -> None:
    """Store a checkpoint with its images, and book what it adds to `cost` and `calls`.

    An order is booked now, and not with its job's end: that may come days later, or more than once.
    """
    rows = await db.query(
        f"""
        WITH saved AS (
            INSERT INTO checkpoints SELECT id, :job_id, CAST(:receipt AS json) FROM {FENCED_RUN}
            ON CONFLICT (run_id, job_id) DO UPDATE SET state = excluded.state
            RETURNING run_id, state
        ),
        stored AS (
            INSERT INTO contents SELECT run_id, :job_id, image.*
            FROM saved, unnest(CAST(:digests AS text[]), CAST(:images AS bytea[])) AS image
            ON CONFLICT DO NOTHING
        ),
        booked AS (
            UPDATE run_steps AS s SET
                calls = calls + CAST(saved.state ->> 'calls' AS bigint)
                    - coalesce(CAST(before.state ->> 'calls' AS bigint), 0),
                cost = cost + (CAST(saved.state ->> 'cost' AS float8)
                    - coalesce(CAST(before.state ->> 'cost' AS float8), 0))
            FROM saved LEFT JOIN checkpoints AS before
                ON before.run_id = saved.run_id AND before.job_id = :job_id
            WHERE s.run_id = saved.run_id AND s.step = :step
        )
        SELECT 1 FROM saved
        """,
        **pen._asdict(),
        step=step,
        receipt=to_json(receipt),
        digests=list(images),
        images=list(images.values()),
    )
    if not rows:
        raise FencedError(pen.writer)


async def unclaimed_receipt(db: Database, job_id: str, request_hash: str) -> Any:
    """An order that the job in this place paid for, in a run that ended without its images."""
    rows = await db.query(
        """
        SELECT state FROM checkpoints JOIN runs ON id = run_id
        WHERE substr(job_id, 17) = :place AND finished_at IS NOT NULL
          AND state ->> 'request_hash' = :request_hash
        ORDER BY finished_at DESC LIMIT 1
        """,
        place=place_of(job_id),
        request_hash=request_hash,
    )
    return rows[0].state if rows else None


async def copy_images(db: Database, pen: Pen, digests: Sequence[str]) -> bool:
    """Give a job images that are stored already. False if one has been deleted meanwhile."""
    [(found,)] = await db.query(
        f"""
        WITH found AS (
            SELECT run.id, sha256, bytes FROM {FENCED_RUN}, unnest(CAST(:digests AS text[])) AS d,
            LATERAL (SELECT sha256, bytes FROM contents WHERE sha256 = d LIMIT 1) AS original
        ),
        copied AS (
            INSERT INTO contents SELECT id, :job_id, sha256, bytes FROM found ON CONFLICT DO NOTHING
        )
        SELECT count(*) FROM found
        """,
        **pen._asdict(),
        digests=list(digests),
    )
    return bool(found == len(digests))


async def read_image(db: Database, artifact_id: str, sha256: str) -> bytes | None:
    rows = await db.query(
        "SELECT bytes FROM contents WHERE run_id = :run_id AND job_id = :id AND sha256 = :sha256",
        run_id=artifact_id[:RUN_ID_LENGTH],
        id=artifact_id,
        sha256=sha256,
    )
    return rows[0].bytes if rows else None


async def find_illustrated(
    db: Database, artifact_id: str, project_id: str | None = None
) -> Illustrated | None:
    sql = f"{_RESULTS} AND j.id = :id AND project_id = coalesce(:project_id, project_id)"
    rows = await db.query(sql, id=artifact_id, project_id=project_id)
    return Illustrated(*rows[0]) if rows else None


async def illustrated_pages(db: Database, run_id: str) -> AsyncIterator[list[Illustrated]]:
    sql = f"""
        {_RESULTS} AND j.id >= :run_id AND j.id > :after AND j.id < :run_id || 'g'
        ORDER BY j.id LIMIT {RESULTS_PER_PAGE}
    """
    after = ""
    while rows := await db.query(sql, run_id=run_id, after=after):
        after = rows[-1].id
        yield [Illustrated(*row) for row in rows]
