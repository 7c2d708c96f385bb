"""The line of jobs at each concurrency key. The first so many may run.

A ticket lasts as long as its writer may write, so a lost executor's places come free at the very
moment when it is fenced off, and never sooner.
"""

from collections.abc import Sequence

from fanfold.store.commits import FencedError
from fanfold.store.database import Database, to_json

# A ticket younger than this statement is kept: its writer may be too new for the snapshot.
_LINE_UP = """
    INSERT INTO key_queues AS q (key, tickets)
    SELECT :key, coalesce(jsonb_agg(jsonb_build_object(
        'run', CAST(:run_id AS text), 'writer', CAST(:writer AS text), 'job', job,
        'at', clock_timestamp()
    ) ORDER BY number), '[]')
    FROM jsonb_array_elements_text(CAST(:jobs AS jsonb)) WITH ORDINALITY AS wanted (job, number)
    HAVING EXISTS (SELECT FROM runs WHERE id = :run_id AND writers ? :writer)
    ON CONFLICT (key) DO UPDATE SET tickets = (
        SELECT coalesce(jsonb_agg(ticket ORDER BY number), '[]') FROM (
            SELECT DISTINCT ON (ticket ->> 'writer', ticket ->> 'job') ticket, number
            FROM jsonb_array_elements(q.tickets || excluded.tickets)
                 WITH ORDINALITY AS line (ticket, number)
            WHERE CASE WHEN ticket ->> 'writer' = :writer
                THEN CAST(:jobs AS jsonb) ? (ticket ->> 'job')
                ELSE CAST(ticket ->> 'at' AS timestamptz) >= statement_timestamp() OR EXISTS (
                    SELECT FROM runs WHERE id = ticket ->> 'run' AND writers ? (ticket ->> 'writer')
                ) END
            ORDER BY ticket ->> 'writer', ticket ->> 'job', number
        ) AS kept
    )
    RETURNING tickets
"""


async def line_up(
    db: Database, key: str, run_id: str, writer: str, job_ids: Sequence[str]
) -> dict[str, int]:
    """Make these the writer's only jobs in the line. Returns how many are ahead of each."""
    rows = await db.query(
        _LINE_UP, key=key, run_id=run_id, writer=writer, jobs=to_json(list(job_ids))
    )
    if not rows:
        raise FencedError(writer)
    [(tickets,)] = rows
    if not tickets:
        await db.query("DELETE FROM key_queues WHERE key = :key AND tickets = '[]'", key=key)
    return {t["job"]: ahead for ahead, t in enumerate(tickets) if t["writer"] == writer}
