"""The ends of many logs at once, for those who follow them. Each read is one statement."""

from collections.abc import Collection, Mapping
from datetime import datetime
from typing import NamedTuple

from fanfold.store.database import Database, to_json
from fanfold.store.events import Event

_EVENT = "e.seq, e.type, e.run_id, e.job_id, e.attempt, e.at, e.data"
_CURSORS = "json_each_text(:cursors) AS cursor (run_id, seq)"


class Head(NamedTuple):
    """How far a run's log has come."""

    last_seq: int
    expired_seq: int
    is_finished: bool


class Page(NamedTuple):
    head: Head
    events: list[Event]


class Root(NamedTuple):
    id: str
    project_id: str
    session_id: str | None
    type: str
    is_finished: bool
    last_seq: int
    settled_seq: int
    """Up to here, its log was expired or finished before the time that was asked about.

    It is not worked out for the runs named in `also`, whose cursors the caller has.
    """


async def read_pages(db: Database, cursors: Mapping[str, int], limit: int) -> dict[str, Page]:
    """Each run's head, and up to `limit` events after its cursor. Deleted runs are left out."""
    rows = await db.query(
        f"""
        SELECT id, last_seq, expired_seq, finished_at IS NOT NULL, {_EVENT}
        FROM {_CURSORS} JOIN runs ON id = cursor.run_id
        LEFT JOIN LATERAL (
            SELECT * FROM events
            WHERE run_id = id AND month = runs.month AND seq > CAST(cursor.seq AS bigint)
            ORDER BY seq LIMIT :limit
        ) AS e ON true
        ORDER BY e.seq
        """,
        cursors=to_json(cursors),
        limit=limit,
    )
    pages: dict[str, Page] = {}
    for run_id, last_seq, expired_seq, is_finished, *event in rows:
        if run_id not in pages:
            pages[run_id] = Page(Head(last_seq, expired_seq, is_finished), [])
        if event[0] is not None:
            pages[run_id].events.append(Event(*event))
    return pages


async def read_head(db: Database, run_id: str) -> Head | None:
    sql = "SELECT last_seq, expired_seq, finished_at IS NOT NULL FROM runs WHERE id = :id"
    rows = await db.query(sql, id=run_id)
    return Head(*rows[0]) if rows else None


async def changed_runs(db: Database, cursors: Mapping[str, int]) -> list[str]:
    """Those whose logs go on beyond their cursors, and those that have been deleted."""
    rows = await db.query(
        f"""
        SELECT cursor.run_id FROM {_CURSORS} LEFT JOIN runs ON id = cursor.run_id
        WHERE id IS NULL OR last_seq > CAST(cursor.seq AS bigint)
        """,
        cursors=to_json(cursors),
    )
    return [run_id for (run_id,) in rows]


async def database_time(db: Database) -> datetime:
    now: datetime = (await db.query("SELECT now()"))[0].now
    return now


async def active_roots(
    db: Database,
    since: datetime,
    projects: Collection[str],
    sessions: Collection[str],
    also: Collection[str],
) -> list[Root]:
    """In these projects or sessions: those unfinished, finished since then, or named in `also`."""
    rows = await db.query(
        """
        SELECT id, project_id, session_id, type, finished_at IS NOT NULL, last_seq,
        greatest(expired_seq, (
            SELECT max(seq) FROM events AS e
            WHERE NOT runs.id = ANY(CAST(:also AS text[]))
              AND run_id = runs.id AND job_id = run_id AND month = runs.month AND at < :since
              AND e.type IN ('run_completed', 'run_failed', 'run_cancelled')
        ))
        FROM runs
        WHERE (finished_at IS NULL OR finished_at >= :since OR id = ANY(CAST(:also AS text[])))
          AND (project_id = ANY(CAST(:projects AS text[]))
               OR session_id = ANY(CAST(:sessions AS text[])))
        """,
        since=since,
        projects=list(projects),
        sessions=list(sessions),
        also=list(also),
    )
    return [Root(*row) for row in rows]


async def read_root_events(
    db: Database, spans: Mapping[str, tuple[int, int]], limit: int
) -> list[Event]:
    """The first events of these root jobs themselves, each after one seq and up to another."""
    rows = await db.query(
        f"""
        SELECT {_EVENT}
        FROM json_each(:spans) AS span (run_id, bounds) JOIN runs ON id = span.run_id,
        LATERAL (
            SELECT * FROM events
            WHERE run_id = id AND job_id = run_id AND month = runs.month
              AND seq > CAST(bounds ->> 0 AS bigint) AND seq <= CAST(bounds ->> 1 AS bigint)
            ORDER BY seq LIMIT :limit
        ) AS e
        ORDER BY e.seq LIMIT :limit
        """,
        spans=to_json(spans),
        limit=limit,
    )
    return [Event(*row) for row in rows]


async def revoked_keys(db: Database, digests: Collection[bytes]) -> list[bytes]:
    rows = await db.query(
        "SELECT unnest(CAST(:digests AS bytea[])) EXCEPT SELECT digest FROM project_keys",
        digests=list(digests),
    )
    return [digest for (digest,) in rows]
