"""One run's log as this process knows it, shared by everyone who watches the run.

A watcher has a cursor and no queue. It takes the frames after its cursor from here, and those
that are no longer here are read again. So a slow watcher costs no memory and holds up nobody,
and nothing marks the change from replay to live at which an event could be lost or repeated.
"""

import asyncio
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from api.streams.frames import sse_frame
from fanfold.store.tails import Head, Page

CHUNK_BYTES = 64 * 1024
GENERATION_BYTES = 1024 * 1024


class Chunk(NamedTuple):
    after: int
    last_seq: int
    body: bytes


class Frames:
    """Those read lately, in two generations: ageing forgets the older."""

    def __init__(self) -> None:
        self._young: dict[int, bytes] = {}
        self._old: dict[int, bytes] = {}
        self._young_bytes = 0
        self._latest: Chunk | None = None

    def add(self, frames: dict[int, bytes]) -> None:
        if self._young_bytes > GENERATION_BYTES:
            self.age()
        self._young |= frames
        self._young_bytes += sum(map(len, frames.values()))

    def age(self) -> None:
        self._old, self._young, self._young_bytes, self._latest = self._young, {}, 0, None

    def after(self, cursor: int) -> Chunk | None:
        # Live watchers all have the same cursor, so they share one chunk.
        if self._latest and self._latest.after == cursor:
            return self._latest
        frames, size, seq = [], 0, cursor + 1
        while size < CHUNK_BYTES and (frame := self._young.get(seq) or self._old.get(seq)):
            frames.append(frame)
            size += len(frame)
            seq += 1
        if not frames:
            return None
        self._latest = Chunk(cursor, seq - 1, b"".join(frames))
        return self._latest


class Tail:
    def __init__(self, head: Head, read_after: Callable[[int], Awaitable[Page | None]]) -> None:
        self.head = head
        self.frames = Frames()
        self.watchers = 0
        self.is_lost = False
        """The run was deleted, or its log cannot be read."""
        self._read_after = read_after
        self._reading: asyncio.Task[None] | None = None
        self._changed = asyncio.Event()

    def take(self, page: Page | None) -> None:
        if page is None:
            self.is_lost = True
        else:
            self.frames.add({event.seq: sse_frame(event) for event in page.events})
            # Reads overtake each other, and a later head is never behind in either number.
            self.head = max(self.head, page.head)
        self.wake()

    def wake(self) -> None:
        changed, self._changed = self._changed, asyncio.Event()
        changed.set()

    async def wait_beyond(self, cursor: int) -> None:
        """Until it is worth asking again for the frames after `cursor`."""
        if cursor < self.head.last_seq and self._reading is None:
            # A task of its own, so that a watcher who leaves does not cut short the others' read.
            self._reading = asyncio.create_task(self._replay(cursor))
        await self._changed.wait()

    async def _replay(self, cursor: int) -> None:
        page = await self._read_after(cursor)
        self._reading = None
        if page and not (page.events and page.events[0].seq == cursor + 1):
            # Retention has overtaken whoever has this cursor.
            self.head = self.head._replace(expired_seq=max(self.head.expired_seq, cursor + 1))
        self.take(page)
