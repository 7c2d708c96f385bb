"""Where an agent run writes in its session. Each write is fenced, and happens once."""

from collections.abc import Awaitable, Callable, Sequence
from functools import partial

from executors.handler import HandlerAttempt, pen_of
from fanfold.errors import JobError
from fanfold.store import events
from fanfold.store.database import Transaction, patiently
from fanfold.store.events import NewEvent
from fanfold.store.handler_state import hold_fence
from fanfold.store.sessions import transcript
from fanfold.store.sessions.library import Library
from fanfold.store.sessions.transcript import Entry, NewEntry

Write = Callable[[Transaction], Awaitable[object]]

_ANNOUNCED = ("tool_call", "file_change", "nudge")
"""Entries that have an event of their type. A message has streamed already."""


class Desk:
    def __init__(self, attempt: HandlerAttempt, session_id: str, exchange: int) -> None:
        self.work = attempt.work
        self.db = self.work.bench.db
        self.brief = self.work.bench.brief
        self.session_id = session_id
        self.exchange = exchange
        self.library = Library(self.db, self.brief.project_id)
        self._attempt = attempt

    @classmethod
    async def open(cls, attempt: HandlerAttempt, session_id: str) -> "Desk":
        db, run_id = attempt.work.bench.db, attempt.work.task.id
        last = await patiently(partial(transcript.last_exchange, db, session_id))
        if last is None or last.id != run_id:
            message = "Its message has been rolled back, or a later one has been sent."
            raise JobError("superseded", message)
        return cls(attempt, session_id, last.position[0])

    async def entry(self, id: str) -> Entry | None:
        return await patiently(partial(transcript.find, self.db, self.session_id, id))

    async def record(self, entries: Sequence[NewEntry], effect: Write | None = None) -> None:
        """The entries, their events and the effect are stored together, unless they were before."""
        run_id, attempt = self.brief.run_id, self.work.narrator.attempt
        log = [
            NewEvent(entry.type, run_id, attempt, {"id": entry.id, "name": entry.data.get("name")})
            for entry in entries
            if entry.type in _ANNOUNCED
        ]

        async def write(transaction: Transaction) -> None:
            if await transcript.add(transaction, self.session_id, entries):
                await events.append(transaction, run_id, log)
                if effect:
                    await effect(transaction)

        await write_fenced(self._attempt, write)
        self.work.bench.signals.announce_events(run_id)


async def write_fenced(attempt: HandlerAttempt, write: Write) -> None:
    """`write` must be safe to repeat."""

    async def in_transaction() -> None:
        async with attempt.work.bench.db.transaction() as transaction:
            await hold_fence(transaction, pen_of(attempt.work))
            await write(transaction)

    await attempt.store(in_transaction)
