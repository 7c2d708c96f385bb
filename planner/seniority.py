"""During an upgrade, old and new workers share a database. The old ones stand back."""

from contextlib import suppress

from packaging.version import Version

from fanfold.logs import log
from fanfold.store import schema, workers
from fanfold.store.database import Database, StoreUnavailableError
from fanfold.version import VERSION


class Seniority:
    def __init__(self, db: Database) -> None:
        self.objection: str | None = None
        """Why this planner may claim nothing."""
        self.must_leave = False
        """It may not even finish what it has, since it does not know the tables."""
        self._db = db

    async def review(self) -> None:
        with suppress(StoreUnavailableError):
            objection = await self._find_objection()
            if objection and objection != self.objection:
                log.warning("worker_outdated", version=VERSION, message=objection)
            self.objection = objection

    async def _find_objection(self) -> str | None:
        if revision := await schema.newer_revision(self._db):
            self.must_leave = True
            return f"The database now has schema {revision}, from a Fanfold newer than {VERSION}."
        newest = max([VERSION, *await workers.live_versions(self._db)], key=Version)
        if newest != VERSION:
            return (
                f"A worker of Fanfold {newest} is present, so this one, {VERSION}, starts no run."
            )
        return None
