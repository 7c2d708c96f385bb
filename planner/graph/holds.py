"""How a step knows that a group is complete, without waiting for the whole step before it.

A result takes its origin and its columns from its inputs, so the group that some work will end
up in is known before that work is done. Everything still under way (an unread row, a running
job, a member of an open group) holds the groups downstream that it may lead to. A group closes
when its last hold goes. Whoever passes work on takes the new holds before releasing the old.
"""

from collections.abc import Callable, Collection, Hashable, Iterable
from enum import IntEnum

from planner.graph.items import Item


class Sight(IntEnum):
    """How well an item tells which groups its descendants will join."""

    EXACT = 0
    EXACT_OR_NULL = 1  # merged with others on the way, it loses a column they disagree on
    BLIND = 2


class Holds:
    """The holds on the groups of one node."""

    def __init__(
        self,
        keys_of: Callable[[Item], Iterable[Hashable]],
        open_groups: Collection[Hashable],
        close: Callable[[Hashable], None],
    ) -> None:
        self._keys_of = keys_of
        self._open_groups = open_groups
        self._close = close
        self._on_group: dict[Hashable, int] = {}
        self._on_all = 0

    def take(self, item: Item, sight: Sight, times: int = 1) -> None:
        if sight is Sight.BLIND:
            self._on_all += times
            return
        for key in self._keys(item, sight):
            self._on_group[key] = self._on_group.get(key, 0) + times

    def release(self, item: Item, sight: Sight) -> None:
        if sight is Sight.BLIND:
            self._on_all -= 1
            if not self._on_all:
                for key in [key for key in self._open_groups if key not in self._on_group]:
                    self._close(key)
            return
        for key in self._keys(item, sight):
            self._on_group[key] -= 1
            if not self._on_group[key]:
                del self._on_group[key]
                if not self._on_all and key in self._open_groups:
                    self._close(key)

    def _keys(self, item: Item, sight: Sight) -> Iterable[Hashable]:
        keys = self._keys_of(item)
        return keys if sight is Sight.EXACT else [*keys, None]


class Reach:
    """The groups that an item at one point of the graph may lead to."""

    def __init__(self, targets: Iterable[tuple[Holds, Sight]]) -> None:
        self._targets = list(targets)

    def hold(self, item: Item) -> None:
        for holds, sight in self._targets:
            holds.take(item, sight)

    def release(self, item: Item) -> None:
        for holds, sight in self._targets:
            holds.release(item, sight)
