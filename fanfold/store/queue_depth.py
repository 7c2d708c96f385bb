"""How much waits in the queue, and how much is under way."""

from typing import NamedTuple

from fanfold.store.database import Database
from fanfold.store.transitions import ABANDONED


class Depth(NamedTuple):
    """The root jobs of one project and priority."""

    project_id: str
    priority: str
    waiting: int
    oldest_seconds: float
    """Since it could have started: backoff does not count."""
    under_way: int


async def queue_depths(db: Database) -> list[Depth]:
    # A reserved run waits for its own command, not for a worker.
    rows = await db.query(
        f"""
        SELECT project_id, priority, count(*) FILTER (WHERE waits),
               CAST(greatest(max(waited) FILTER (WHERE waits), 0) AS float8),
               count(*) FILTER (WHERE is_attended)
        FROM (
            SELECT project_id, priority, status = 'pending' AND NOT reserved AS waits,
                   extract(epoch FROM now() - ready_at) AS waited, NOT {ABANDONED} AS is_attended
            FROM runs WHERE finished_at IS NULL
        ) AS unfinished
        WHERE waits OR is_attended GROUP BY project_id, priority
        """
    )
    return [Depth(*row) for row in rows]
