"""The executors that a planner may give work to, and which of them serve which run."""

from collections.abc import Collection, Sequence
from itertools import count
from typing import Any, NamedTuple

from fanfold.jobs import Priority
from fanfold.store.leases import Lease
from fanfold.version import VERSION


class Member(NamedTuple):
    name: str
    actor: Any
    is_resident: bool
    """It lives on the planner's node for as long as the crew does, and Ray restarts it."""
    version: str


class Roster:
    def __init__(self) -> None:
        self.members: list[Member] = []
        self._turns = count()

    def replace(self, members: Sequence[Member]) -> None:
        self.members = [member for member in members if member.version == VERSION]

    def for_run(
        self, lease: Lease, present: Collection[str], *, had_loss: bool = False
    ) -> list[Member]:
        """`present` names those that serve it now. They stay while they are on the roster."""
        is_interactive = lease.priority is Priority.INTERACTIVE
        fit = self.members
        is_recovering = had_loss or lease.attempt > 1
        if is_interactive and is_recovering and not (lease.spec.job or lease.spec.batch):
            return fit  # its resident may be restarting
        if is_interactive or lease.spec.batch:
            # The one needs an executor that is warm, and the other mostly waits.
            fit = [member for member in fit if member.is_resident]
        if not (lease.spec.job or is_interactive):
            return fit
        # Each executor that a run is spread over costs it a few round trips.
        needed = min(len(fit), max(1, sum(lease.spec.inputs.values())))
        chosen = [member for member in fit if member.name in present]
        others = [member for member in fit if member.name not in present]
        return chosen + [
            others[next(self._turns) % len(others)] for _ in range(needed - len(chosen))
        ]
