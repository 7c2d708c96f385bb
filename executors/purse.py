"""Reserves the worst case of each call before it is made, for many calls in one round trip."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from itertools import islice

from executors.halts import Halts
from executors.tasks import Brief
from fanfold.errors import JobError
from fanfold.jobs import Status
from fanfold.money import dollars
from fanfold.signals import doze
from fanfold.store.budgets import UNITS_PER_DOLLAR, Reckoning, reckon, units
from fanfold.store.database import Database, patiently

LOOK_SECONDS = 0.1
ASKS_PER_LOOK = 2048
LOOKS_BEFORE_PAUSING = 3
"""One look may miss a reservation that another executor is just making."""


class Hold:
    """Money set aside for one call. Unless it is told otherwise, none of it was spent."""

    def __init__(self, reserved: int) -> None:
        self.reserved = reserved
        self.spent = 0

    def stake(self) -> None:
        """The request is about to leave: until `settle`, all of it counts as spent."""
        self.spent = self.reserved

    def settle(self, cost: float) -> None:
        self.spent = units(cost)


class Purse:
    def __init__(self, db: Database, brief: Brief, halts: Halts) -> None:
        self.is_capped = brief.is_capped
        self.settled = asyncio.Event()
        """Set while the store knows of all that was given back."""
        self.settled.set()
        self._reckon = partial(reckon, db, brief.project_id, brief.run_id, brief.writer)
        self._halts = halts
        self._spent = self._open = 0
        self._asks: dict[asyncio.Future[None], int] = {}
        self._changed = asyncio.Event()

    @asynccontextmanager
    async def hold(self, dollars: float) -> AsyncIterator[Hold]:
        """Waits until so much fits under the caps. If it never can, the run is paused."""
        hold = Hold(units(dollars))
        if not self.is_capped or not hold.reserved:
            yield hold
            return
        turn = asyncio.get_running_loop().create_future()
        self._asks[turn] = hold.reserved
        self._note_change()
        try:
            await turn
            yield hold
        finally:
            if self._asks.pop(turn, None) is None:  # it was granted
                self._open -= hold.reserved
                self._spent += hold.spent
            self._note_change()

    @asynccontextmanager
    async def take_over(self, reserved: int) -> AsyncIterator[Hold]:
        """A hold on what an earlier writer staked, in units, for a call that is still under way."""
        hold = Hold(reserved)
        hold.stake()
        if not self.is_capped:
            yield hold
            return
        self._spent -= reserved
        self._open += reserved
        self._note_change()
        try:
            yield hold
        finally:
            self._open -= reserved
            self._spent += hold.spent
            self._note_change()

    async def run(self) -> None:
        """Ends only with an error: the writer was fenced off, or Postgres stayed away."""
        fruitless_looks = 0
        while True:
            await (doze(self._changed, LOOK_SECONDS) if self._asks else self._changed.wait())
            self._changed.clear()
            asks = dict(islice(self._asks.items(), ASKS_PER_LOOK))
            totals = partial(self._reckon, spent=self._spent, open=self._open)
            reckoning = await patiently(partial(totals, asks=list(asks.values())))
            for turn in list(asks)[: reckoning.granted]:
                if not turn.done():
                    self._open += self._asks.pop(turn)
                    turn.set_result(None)
            is_stuck = asks and not reckoning.granted and not reckoning.may_change
            fruitless_looks = fruitless_looks + 1 if is_stuck else 0
            if fruitless_looks >= LOOKS_BEFORE_PAUSING:
                self._halts.halt(Status.PAUSED, _exhausted(reckoning, next(iter(asks.values()))))
            if not self._changed.is_set():
                self.settled.set()

    def _note_change(self) -> None:
        self.settled.clear()
        self._changed.set()


def _exhausted(reckoning: Reckoning, next_call: int) -> JobError:
    cap, charged, needed = (
        amount / UNITS_PER_DOLLAR for amount in (reckoning.cap, reckoning.charged, next_call)
    )
    scope = "project" if reckoning.is_project_cap else "run"
    message = (
        f"{dollars(charged)} of the {scope}'s {dollars(cap)} is used, and the next call could cost "
        f"{dollars(needed)}. Raise the {scope}'s max_cost to go on."
    )
    details = {"scope": scope, "max_cost": cap, "charged": charged, "next_call": needed}
    return JobError("budget_exhausted", message, details)
