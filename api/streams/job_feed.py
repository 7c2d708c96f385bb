"""The events of root jobs by project or session, read once for all of this process's WebSockets.

No order runs across logs, so the feed keeps a cursor for each root job that is unfinished or has
just finished. A job that it has no cursor for is either new or has been resumed.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import NamedTuple

from api.streams.frames import STATUS_AFTER, job_message
from fanfold.signals import doze
from fanfold.store import tails
from fanfold.store.database import Database
from fanfold.store.tails import Root

BATCH_EVENTS = 500
POLL_SECONDS = 0.5
BACKLOG_CHARACTERS = 4 * 1024 * 1024
# A job's end is dated when its transaction begins, which may be a little before the job appears.
OVERLAP = timedelta(seconds=5)


class Scope(NamedTuple):
    """None stands for any."""

    project_id: str | None
    session_id: str | None


class Listener:
    def __init__(self, scope: Scope, overflowed: Callable[[], None]) -> None:
        self.scope = scope
        self.has_joined = asyncio.Event()
        self._overflowed = overflowed
        self._has_overflowed = False
        self._backlog: deque[str] = deque()
        self._characters = 0
        self._has_news = asyncio.Event()

    def tell(self, message: str) -> None:
        self._has_overflowed |= self._characters > BACKLOG_CHARACTERS
        if self._has_overflowed:
            self._overflowed()
        else:
            self._backlog.append(message)
            self._characters += len(message)
            self._has_news.set()

    async def next_message(self) -> str:
        while not self._backlog:
            self._has_news.clear()
            await self._has_news.wait()
        message = self._backlog.popleft()
        self._characters -= len(message)
        return message


class JobFeed:
    def __init__(self, db: Database) -> None:
        self._db = db
        self._listeners: dict[Scope, set[Listener]] = {}
        self._joining: set[Listener] = set()
        self._cursors: dict[str, int] = {}
        self._unfinished: list[str] = []
        self._polled_at: datetime | None = None
        self._alarm = asyncio.Event()

    @contextmanager
    def listen(self, scope: Scope, overflowed: Callable[[], None]) -> Iterator[Listener]:
        """It hears every event that is committed after it `has_joined`."""
        listener = Listener(scope, overflowed)
        self._joining.add(listener)
        self._alarm.set()
        try:
            yield listener
        finally:
            self._joining.discard(listener)
            if listener.has_joined.is_set():
                self._listeners[scope].remove(listener)
                if not self._listeners[scope]:
                    del self._listeners[scope]

    def hear(self) -> None:
        if self._listeners:
            self._alarm.set()

    async def poll(self) -> None:
        await doze(self._alarm, POLL_SECONDS)
        joining = set(self._joining)
        scopes = {*self._listeners, *(listener.scope for listener in joining)}
        if not scopes:
            self._cursors, self._unfinished, self._polled_at = {}, [], None
            return
        now = await tails.database_time(self._db)
        roots = await tails.active_roots(
            self._db,
            since=(self._polled_at or now) - OVERLAP,
            projects={s.project_id for s in scopes if s.project_id and not s.session_id},
            sessions={s.session_id for s in scopes if s.session_id},
            also=self._unfinished,
        )
        await self._deliver({root.id: root for root in roots if self._audience(root)})
        self._cursors = {root.id: root.last_seq for root in roots}
        self._unfinished = [root.id for root in roots if not root.is_finished]
        self._polled_at = now
        # Only now do all the jobs in their scopes have cursors.
        for listener in joining & self._joining:
            self._listeners.setdefault(listener.scope, set()).add(listener)
            listener.has_joined.set()
        self._joining -= joining

    async def _deliver(self, roots: dict[str, Root]) -> None:
        # Cursors move with each message, so a read that fails halfway repeats nothing.
        cursors = self._cursors
        for root in roots.values():
            cursors.setdefault(root.id, root.settled_seq)
        while spans := {
            id: (cursors[id], root.last_seq)
            for id, root in roots.items()
            if cursors[id] < root.last_seq
        }:
            events = await tails.read_root_events(self._db, spans, BATCH_EVENTS)
            for event in events:
                cursors[event.run_id] = event.seq
                if event.type in STATUS_AFTER:
                    message = job_message(event, roots[event.run_id])
                    for listener in self._audience(roots[event.run_id]):
                        listener.tell(message)
            if len(events) < BATCH_EVENTS:
                return

    def _audience(self, root: Root) -> list[Listener]:
        scopes = {
            Scope(root.project_id, None),
            Scope(root.project_id, root.session_id),
            Scope(None, root.session_id),
        }
        return [listener for scope in scopes for listener in self._listeners.get(scope, ())]
