"""The strategy `pairwise_by_origin`."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field

from fanfold.artifacts import shared_value
from fanfold.recipes.wiring import SOURCE_ID_COLUMN, Kinship
from planner.graph.groups import Collector
from planner.graph.items import Item


@dataclass(slots=True)
class Waiting:
    halves: dict[tuple[int, str], list[Item]] = field(default_factory=dict)
    """By their entry, and by each name that a partner would know them by."""
    holding: list[Item] = field(default_factory=list)


class Pairs(Collector):
    """Starts a pair as soon as both halves are there.

    Where partners share an origin, an item is forgotten once nothing more of that origin can
    come. Otherwise it is kept until both entries have ended.
    """

    open_groups: dict[Hashable, Waiting]
    kinship: Kinship

    def accept(self, item: Item, entry: int) -> None:
        [key] = self.groups_of(item)
        waiting = self.open_groups.setdefault(key, Waiting())
        if not self._needs_both_halves:
            # If its partner fails, the result has this half's columns, which no partner holds.
            self.member_reach.hold(item)
            waiting.holding.append(item)
        for name in self._names(item, entry):
            waiting.halves.setdefault((entry, name), []).append(item)
            for partner in waiting.halves.get((1 - entry, name), ()):
                self._pair(*((partner, item) if entry else (item, partner)))

    def forecast(self, entry_counts: Sequence[int]) -> int:
        return entry_counts[1]

    def close(self, key: Hashable) -> None:
        for item in self.open_groups.pop(key).holding:
            self.member_reach.release(item)

    @property
    def _needs_both_halves(self) -> bool:
        return self.step.dependency_policy.type == "all"

    def _names(self, item: Item, entry: int) -> Iterable[str]:
        if self.kinship is Kinship.SAME_ORIGIN:
            return [item.origin]
        if self.kinship is Kinship.DESCENT:
            return item.ancestors if entry else [item.whole]
        name = item.columns.get(SOURCE_ID_COLUMN) if entry else item.key
        return [name] if isinstance(name, str) else []

    def _pair(self, first: Item, second: Item) -> None:
        if first.whole == second.whole:
            return
        self.launch(
            f"{first.place}\0{second.place}",
            [(0, first), (1, second)],
            (*first.position, *second.position),
            shared_value([first.group, second.group]),
            at_least=2 if self._needs_both_halves else 1,
        )
