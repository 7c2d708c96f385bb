"""Chores that every API process and worker does. Any number may do them at once."""

import asyncio
from datetime import UTC, datetime, timedelta

from fanfold.errors import ServiceError
from fanfold.logs import log
from fanfold.settings import Settings
from fanfold.store import retention
from fanfold.store.database import Database
from fanfold.store.events import ensure_partition

MONTHS_AHEAD = 2
LONGEST_REST_SECONDS = 3600
SHORTEST_REST_SECONDS = 1
RETRY_SECONDS = 10


async def keep_house(db: Database, settings: Settings) -> None:
    """Until cancelled, make event partitions ahead and remove the events past retention."""
    tenth = settings.event_retention_days * 24 * 3600 / 10
    rest = min(max(tenth, SHORTEST_REST_SECONDS), LONGEST_REST_SECONDS)
    while True:
        try:
            await tidy(db, settings)
        except ServiceError as error:
            log.warning("upkeep_failed", cause=str(error))
            await asyncio.sleep(min(rest, RETRY_SECONDS))
        else:
            await asyncio.sleep(rest)


async def tidy(db: Database, settings: Settings) -> None:
    day = datetime.now(UTC).date()
    for _ in range(1 + MONTHS_AHEAD):
        day = await ensure_partition(db, day) + timedelta(days=31)
    if expired := await retention.expire_runs(db, settings.event_retention_days):
        log.info("events_expired", runs=expired)
    for month in await retention.partition_months(db):
        await retention.drop_partition_if_unwanted(db, month)
        await retention.delete_expired_events(db, month)
