"""Lets a model's calls through, up to this executor's share of its limits."""

import asyncio
import time
from collections import OrderedDict, deque
from collections.abc import Iterator
from itertools import chain, zip_longest
from typing import NamedTuple

from executors.rates.metering import Call
from executors.rates.pace import Pace

NOTICE_SECONDS = 0.6
"""Calls ask for places this long before their rate lets them start."""


class Waiter(NamedTuple):
    turn: "asyncio.Future[None]"
    call: Call | None


class Gate:
    """Runs take turns at it, so a small run does not queue behind a large one.

    A call gets its place and its time under the rates together. With either one first, it would
    hold a place idle, or leave late, in a burst with others.
    """

    def __init__(self, pace: Pace | None = None) -> None:
        self.in_flight = 0
        self.capacity = 0
        self.starved = asyncio.Event()
        """Set when a call waits and this executor has no share at all."""
        self._pace = pace
        self._waiting: OrderedDict[str, deque[Waiter]] = OrderedDict()
        self._closed_until = 0.0
        self._alarm: asyncio.TimerHandle | None = None
        self._alarm_time = 0.0

    @property
    def is_in_use(self) -> bool:
        return bool(self.in_flight or self._waiting)

    @property
    def waiting(self) -> int:
        return sum(map(len, self._waiting.values()))

    @property
    def demand(self) -> int:
        """The places wanted. None are kept from other executors through a long wait for a rate."""
        start = self._pace.next_start if self._pace else None
        is_far = start is not None and start > time.monotonic() + NOTICE_SECONDS
        return self.in_flight + (0 if is_far else self.waiting)

    @property
    def room(self) -> int:
        is_closed = self._closed_until > time.monotonic()
        return 0 if is_closed else max(0, self.capacity - self.in_flight)

    def in_turn(self) -> Iterator[Call]:
        """The waiting calls, in the order in which they would be let through."""
        lines = ((w.call for w in line if not w.turn.done()) for line in self._waiting.values())
        return filter(None, chain.from_iterable(zip_longest(*lines)))

    async def enter(self, run_id: str, call: Call | None = None) -> None:
        """Without `call`, no rate applies."""
        if not self._waiting and self._lets_through(call):
            self.in_flight += 1
            return
        turn = asyncio.get_running_loop().create_future()
        self._waiting.setdefault(run_id, deque()).append(Waiter(turn, call))
        self._ask_for_what_lacks()
        try:
            await turn
        except asyncio.CancelledError:
            if turn.cancelled():
                self.admit()
            else:  # let in, and cancelled before it could go
                self.leave()
            raise

    def leave(self) -> None:
        self.in_flight -= 1
        self.admit()

    def resize(self, capacity: int) -> None:
        self.capacity = capacity
        self.admit()

    def close_for(self, seconds: float) -> None:
        self._closed_until = max(self._closed_until, time.monotonic() + seconds)

    def admit(self) -> None:
        while self._waiting:
            run_id, line = next(iter(self._waiting.items()))
            turn, call = line[0]
            if not turn.cancelled():
                if not self._lets_through(call):
                    self._ask_for_what_lacks()
                    return
                self.in_flight += 1
                turn.set_result(None)
                self._waiting.move_to_end(run_id)
            line.popleft()
            if not line:
                del self._waiting[run_id]

    def _ask_for_what_lacks(self) -> None:
        if not self.capacity and self.demand:
            self.starved.set()
        if self._pace and self._pace.rates is None:
            self._pace.wanted.set()

    def _lets_through(self, call: Call | None) -> bool:
        """If only time stands in the way, it sets the alarm."""
        now = time.monotonic()
        if now < self._closed_until:
            self._admit_at(self._closed_until)
            return False
        if self.in_flight >= self.capacity:
            return False
        if self._pace is None or call is None or self._pace.take(call, now):
            return True
        if start := self._pace.next_start:
            self._admit_at(start)
        return False

    def _admit_at(self, moment: float) -> None:
        if self._alarm:
            if self._alarm_time <= moment:
                return
            self._alarm.cancel()
        # uvloop rounds to milliseconds, and would spin on an alarm that is a little early.
        seconds = max(moment - time.monotonic(), 0) + 0.001
        self._alarm = asyncio.get_running_loop().call_later(seconds, self._ring)
        self._alarm_time = moment

    def _ring(self) -> None:
        self._alarm = None
        self.admit()
