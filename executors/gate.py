"""Lets a model's calls through, up to this executor's share of its limit."""

import asyncio
from collections import OrderedDict, deque


class Gate:
    """Runs take turns at it, so a small run does not queue behind a large one."""

    def __init__(self) -> None:
        self.in_flight = 0
        self.capacity = 0
        self.starved = asyncio.Event()
        """Set when a call waits and this executor has no share at all."""
        self._waiting: OrderedDict[str, deque[asyncio.Future[None]]] = OrderedDict()
        self._reopening: asyncio.TimerHandle | None = None

    @property
    def demand(self) -> int:
        return self.in_flight + sum(map(len, self._waiting.values()))

    async def enter(self, run_id: str) -> None:
        if self._has_room() and not self._waiting:
            self.in_flight += 1
            return
        turn = asyncio.get_running_loop().create_future()
        self._waiting.setdefault(run_id, deque()).append(turn)
        if not self.capacity:
            self.starved.set()
        try:
            await turn
        except asyncio.CancelledError:
            if not turn.cancelled():  # let in, and cancelled before it could go
                self.leave()
            raise

    def leave(self) -> None:
        self.in_flight -= 1
        self._admit()

    def resize(self, capacity: int) -> None:
        self.capacity = capacity
        self._admit()

    def close_for(self, seconds: float) -> None:
        loop = asyncio.get_running_loop()
        if self._reopening:
            if self._reopening.when() >= loop.time() + seconds:
                return
            self._reopening.cancel()
        # For no delay at all, uvloop returns a handle without `when`.
        self._reopening = loop.call_later(max(seconds, 0.002), self._reopen)

    def _reopen(self) -> None:
        self._reopening = None
        self._admit()

    def _has_room(self) -> bool:
        return self.in_flight < self.capacity and self._reopening is None

    def _admit(self) -> None:
        while self._waiting and self._has_room():
            run_id, turns = next(iter(self._waiting.items()))
            turn = turns.popleft()
            if turns:
                self._waiting.move_to_end(run_id)
            else:
                del self._waiting[run_id]
            if not turn.cancelled():
                self.in_flight += 1
                turn.set_result(None)
