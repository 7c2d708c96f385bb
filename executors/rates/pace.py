"""The starting times that one executor has booked for a model's calls."""

import asyncio
from collections import deque
from collections.abc import Iterable, Mapping
from itertools import chain, islice, repeat
from typing import NamedTuple

from executors.rates.metering import Call, Load, Metering
from executors.rates.timeline import Timeline

AHEAD_SECONDS = 0.4
"""How far ahead an executor books. It covers a few late reviews."""
TICKET_LIFE_SECONDS = 0.4
OVERDRAFT_SECONDS = 0.05
"""How much larger than their tickets calls may be, in all, between two bookings."""


class Ticket(NamedTuple):
    start: float
    load: Load
    call: Call
    """Whom it was booked for. Any other call that is no larger may use it too."""


class Pace:
    """Times are on the executor's own clock, and are passed in."""

    def __init__(self, metering: Metering) -> None:
        self.rates: Mapping[str, float] | None = None
        """For a second, by meter. Empty if there is no limit; None until that is known."""
        self.owed: Load = {}
        """What the timeline has yet to be corrected by."""
        self.wanted = asyncio.Event()
        """Set when a call found no ticket."""
        self._metering = metering
        self._tickets: deque[Ticket] = deque()
        self._recent: deque[tuple[float, Call]] = deque()
        self._overdraft = 0.0

    @property
    def next_start(self) -> float | None:
        return self._tickets[0].start if self._tickets else None

    def take(self, call: Call, now: float) -> bool:
        """Whether the call may start now. If so, it has used up a ticket."""
        if not self.rates:
            if self.rates is None:
                self.wanted.set()
            return self.rates is not None
        self._forget_the_past(now)
        if not self._tickets:
            self.wanted.set()
            return False
        ticket = self._tickets[0]
        if ticket.start > now:
            return False
        load = self._metering.expected(call)
        if ticket.call is not call:
            excess = max((load[m] - ticket.load[m]) / rate for m, rate in self.rates.items())
            if self._overdraft + excess > OVERDRAFT_SECONDS:
                self._tickets.clear()
                self.wanted.set()
                return False
            self._overdraft += excess
        self._tickets.popleft()
        self._recent.append((now, call))
        call.charged = load
        self.owe(load, instead_of=ticket.load)
        return True

    def owe(self, load: Load, *, instead_of: Load) -> None:
        for meter, amount in instead_of.items():
            self.owed[meter] = self.owed.get(meter, 0.0) + load.get(meter, 0.0) - amount

    def book(
        self, timeline: Timeline, waiting: Iterable[Call], room: int, now: float
    ) -> list[Ticket]:
        """Book for the next calls, given `room` for so many more in flight.

        The tickets count only once the timeline is stored: then pass them to `receive`.
        """
        self._forget_the_past(now)
        held, recent = len(self._tickets), len(self._recent)
        # As many calls are likely to end, and to turn up, as have lately started.
        likely = repeat(self._recent[-1][1], recent) if recent else iter(())
        calls = chain(((call, True) for call in waiting), ((call, False) for call in likely))
        tickets: list[Ticket] = []
        for call, is_waiting in islice(calls, held, room + recent):
            # One ticket may lie any way ahead, so that executors take turns at a slow rate.
            is_next = is_waiting and room and not held and not tickets
            if timeline.backlog_seconds > AHEAD_SECONDS and not is_next:
                break
            load = self._metering.expected(call)
            tickets.append(Ticket(timeline.book(load), load, call))
        return tickets

    def receive(self, tickets: Iterable[Ticket], timeline: Timeline, clock_offset: float) -> None:
        """`clock_offset` turns a time on the timeline into one on this executor's clock."""
        self.rates, self._overdraft = timeline.rates, 0.0
        self._tickets.extend(t._replace(start=t.start + clock_offset) for t in tickets)
        if not self.rates:
            self._tickets.clear()

    def _forget_the_past(self, now: float) -> None:
        """A ticket that was kept would let its call out on top of those booked after it."""
        while self._tickets and self._tickets[0].start < now - TICKET_LIFE_SECONDS:
            self._tickets.popleft()
        while self._recent and self._recent[0][0] < now - AHEAD_SECONDS:
            self._recent.popleft()
