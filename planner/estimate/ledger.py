"""What one rehearsal has counted. The steps of a nested recipe count towards their `plan` step."""

from collections import Counter, defaultdict
from dataclasses import astuple, dataclass, field

from context_tiers.tiers import Tier
from fanfold.config import ModelSettings


@dataclass(slots=True)
class Load:
    """What one model is asked to do."""

    calls: int = 0
    input_tokens: int = 0
    output_tokens: int = 0
    cost: float = 0.0

    def add(self, model: ModelSettings, input_tokens: int, output_tokens: int) -> None:
        self.calls += 1
        self.input_tokens += input_tokens
        self.output_tokens += output_tokens
        self.cost += model.cost(input_tokens, output_tokens) or 0  # a long prompt may cost more

    def __add__(self, other: "Load") -> "Load":
        return Load(*map(sum, zip(astuple(self), astuple(other), strict=True)))


Loads = defaultdict[str, Load]
"""By model."""


@dataclass
class Tally:
    jobs: int = 0
    reused: int = 0
    handler_jobs: int = 0
    unpriced_jobs: int = 0
    image_cost: float = 0.0
    failing: int = 0
    first_failure: str | None = None
    floor: Loads = field(default_factory=lambda: defaultdict(Load))
    ceiling: Loads = field(default_factory=lambda: defaultdict(Load))
    """The same calls, at the least and at the most that each can take."""
    tiers: Counter[Tier] = field(default_factory=Counter)
    doubts: set[str] = field(default_factory=set)
    """Why its count is not exact."""

    @property
    def calls(self) -> int:
        return sum(load.calls for load in self.floor.values())


Ledger = list[Tally]
