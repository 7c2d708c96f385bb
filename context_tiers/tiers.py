"""Which tier a prompt takes."""

from enum import IntEnum
from typing import Literal

Overflow = Literal["retrieve", "fold", "fail"]

COMBINATION_LIMIT = 1.5
"""Times the budget. Past it, removing repetition is unlikely to be enough."""


class Tier(IntEnum):
    FULL = 1
    COMBINE = 2
    REDUCE = 3
    FAIL = 4


def choose_tier(tokens: int, budget: float, overflow: Overflow) -> Tier:
    """The most faithful way to fit a prompt of `tokens` into `budget`."""
    if tokens <= budget:
        return Tier.FULL
    if tokens < budget * COMBINATION_LIMIT:
        return Tier.COMBINE
    return Tier.FAIL if overflow == "fail" else Tier.REDUCE


def ways_to_fit(tokens: int, budget: float, overflow: Overflow) -> list[str]:
    """What to try, in order, for a prompt that is too long."""
    ways: list[str] = ["combine"] if choose_tier(tokens, budget, overflow) is Tier.COMBINE else []
    return ways if overflow == "fail" else [*ways, overflow]


class NoFitError(Exception):
    """One way of making a prompt fit does not work here. The message says why."""

    def __init__(self, reason: str, advice: str | None = None) -> None:
        super().__init__(reason)
        self.advice = advice
        """What to do, if the cause is one that another way would meet too."""
