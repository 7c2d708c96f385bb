"""The strategy `pairwise_by_origin`."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence

from fanfold.artifacts import shared_value
from fanfold.recipes.wiring import SOURCE_ID_COLUMN, Kinship
from planner.graph.groups import Collector
from planner.graph.items import Item

Waiting = tuple[dict[str, list[Item]], dict[str, list[Item]]]
"""For each of the two entries, its items under each name that a partner would know them by."""


class Pairs(Collector):
    """Starts a pair as soon as both halves are there.

    Where partners share an origin, an item is forgotten once nothing more of that origin can
    come. Otherwise it is kept until both entries have ended.
    """

    open_groups: dict[Hashable, Waiting]
    kinship: Kinship

    def accept(self, item: Item, entry: int) -> None:
        [key] = self.groups_of(item)
        waiting = self.open_groups.setdefault(key, (defaultdict(list), defaultdict(list)))
        for name in self._names(item, entry):
            waiting[entry][name].append(item)
            for partner in waiting[1 - entry].get(name, ()):
                self._pair(*((partner, item) if entry else (item, partner)))

    def forecast(self, entry_counts: Sequence[int]) -> int:
        return entry_counts[1]

    def close(self, key: Hashable) -> None:
        del self.open_groups[key]

    def _names(self, item: Item, entry: int) -> Iterable[str]:
        if self.kinship is Kinship.SAME_ORIGIN:
            return [item.origin]
        if self.kinship is Kinship.DESCENT:
            return item.ancestors if entry else [item.piece_of or item.id]
        name = item.columns.get(SOURCE_ID_COLUMN) if entry else item.key
        return [name] if isinstance(name, str) else []

    def _pair(self, first: Item, second: Item) -> None:
        if first.id == second.id:
            return
        self.launch(
            f"{first.place}\0{second.place}",
            [(0, first), (1, second)],
            (*first.position, *second.position),
            shared_value([first.group, second.group]),
            at_least=2 if self.step.dependency_policy.type == "all" else 1,
        )
