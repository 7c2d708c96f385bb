"""A run's pace and spending over time, from the times at which its jobs ended."""

from datetime import datetime

from pydantic import BaseModel

from fanfold.store.database import Database

MOST_INTERVALS = 60


class Interval(BaseModel):
    jobs: int = 0
    calls: int = 0
    cost: float = 0.0


class Timeline(BaseModel):
    start: datetime | None
    interval_seconds: int
    intervals: list[Interval]


async def timeline(db: Database, run_id: str) -> Timeline:
    sql = """
        SELECT started_at,
               CAST(extract(epoch FROM coalesce(finished_at, now()) - started_at) AS float8)
        FROM runs WHERE id = :id AND started_at IS NOT NULL
    """
    if not (rows := await db.query(sql, id=run_id)):
        return Timeline(start=None, interval_seconds=1, intervals=[])
    [(start, seconds)] = rows
    length = int(seconds // MOST_INTERVALS) + 1
    intervals = [Interval() for _ in range(int(max(seconds, 0) // length) + 1)]
    rows = await db.query(
        """
        SELECT greatest(0, least(:last, floor(date_part('epoch', updated_at - :start) / :length))),
               count(*), sum(calls), coalesce(sum(cost), 0)
        FROM jobs WHERE id >= :id AND id < :id || 'g' AND status <> 'waiting_for_children'
        GROUP BY 1
        """,
        id=run_id,
        start=start,
        length=length,
        last=len(intervals) - 1,
    )
    for number, jobs, calls, cost in rows:
        intervals[int(number)] = Interval(jobs=jobs, calls=calls, cost=cost)
    return Timeline(start=start, interval_seconds=length, intervals=intervals)
