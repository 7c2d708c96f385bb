"""The strategies that gather many inputs into one job."""

from abc import abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from executors.tasks import Outcome
from fanfold.artifacts import data_path
from fanfold.jobs import JobType, Status
from planner.graph.agenda import Job
from planner.graph.holds import Holds
from planner.graph.items import NONE_ABSENT, Absences, Item, groups_of
from planner.graph.node import Member, Node


class Collector(Node):
    """A node that keeps items until nothing more can join them."""

    column: str | None = None
    """The column that decides an item's group, if one does."""
    by_origin = False
    by_data = False

    @cached_property
    def holds(self) -> Holds:
        return Holds(self.groups_of, self.open_groups, self.close)

    @cached_property
    def open_groups(self) -> dict[Hashable, Any]:
        return {}

    def groups_of(self, item: Item) -> Mapping[Hashable, Any]:
        """Each of the item's groups: its key, and the label that users see."""
        if self.by_origin:
            return {item.origin: item.origin_key}
        if self.column:
            return groups_of(item.columns.get(self.column))
        return _ONE_GROUP

    @abstractmethod
    def close(self, key: Hashable) -> None: ...


_ONE_GROUP: Mapping[Hashable, Any] = {None: None}


@dataclass(slots=True)
class Group:
    label: Any
    position: tuple[int, ...]
    members: list[Member] = field(default_factory=list)
    succeeded: int = 0
    started: bool = False


class AllToOne(Collector):
    """Makes one job of each group. Here there is one group; subclasses have more."""

    open_groups: dict[Hashable, Group]

    def accept(self, item: Item, entry: int) -> None:
        policy = self.step.dependency_policy
        for number, (key, label) in enumerate(self.groups_of(item).items()):
            position = (*item.position, number)
            group = self.open_groups.get(key)
            if group is None:
                group = self.open_groups[key] = Group(label, position)
            if group.started:
                continue
            self.outlet.reach.hold(item)
            group.members.append((entry, item))
            group.position = min(group.position, position)
            group.succeeded += item.status is Status.COMPLETED
            if policy.eager and policy.is_met(group.succeeded, failed=0):
                self._start_once(key, group)
                self.scope.note_stragglers()

    def forecast(self, entry_counts: Sequence[int]) -> int:
        return min(1, sum(entry_counts))

    def needs(self, item: Item) -> bool:
        if not self.step.dependency_policy.eager or self.by_data or self.step.unnest:
            return True
        groups = (self.open_groups.get(key) for key in self.groups_of(item))
        return not all(group and group.started for group in groups)

    def close(self, key: Hashable) -> None:
        self._start_once(key, self.open_groups.pop(key))

    def start(self, key: Hashable, group: Group, members: list[Member]) -> None:
        self.launch(repr(key), members, group.position, group.label)

    def _start_once(self, key: Hashable, group: Group) -> None:
        if group.started:
            return
        members, group.members, group.started = _in_input_order(group.members), [], True
        self.start(key, group, members)
        for _, item in members:
            self.outlet.reach.release(item)


class ByOrigin(AllToOne):
    by_origin = True

    def forecast(self, entry_counts: Sequence[int]) -> int:
        return 0  # unknown until the groups have closed


class ByColumn(AllToOne):
    groups_in_input = 0

    @property
    def column(self) -> str | None:  # type: ignore[override]
        return self.step.group_by

    def forecast(self, entry_counts: Sequence[int]) -> int:
        return self.groups_in_input


class ByData(AllToOne):
    """Groups by a field of the answers, so it waits for all of them."""

    by_data = True
    _strays = NONE_ABSENT
    _STRAYS_KEY = ()

    def groups_of(self, item: Item) -> Mapping[Hashable, Any]:
        if item.status is not Status.COMPLETED:
            return {self._STRAYS_KEY: None}
        return groups_of((item.data_values or {}).get(self.step.group_by or ""))

    def forecast(self, entry_counts: Sequence[int]) -> int:
        return len(self.open_groups)

    def close(self, key: Hashable) -> None:
        """All groups close together; the first call does it for all."""
        if key not in self.open_groups:
            return
        strays = self.open_groups.get(self._STRAYS_KEY)
        if strays is None or len(self.open_groups) == 1:
            super().close(key)
            return
        del self.open_groups[self._STRAYS_KEY]
        self._strays = NONE_ABSENT.plus(item for _, item in _in_input_order(strays.members))
        for other in list(self.open_groups):
            super().close(other)
        for _, item in strays.members:
            self.outlet.reach.release(item)

    def start(self, key: Hashable, group: Group, members: list[Member]) -> None:
        self.launch(repr(key), members, group.position, group.label, self._strays)


class ByPlugin(AllToOne):
    """Waits for all inputs, then has an executor run the plugin's strategy over them."""

    def forecast(self, entry_counts: Sequence[int]) -> int:
        return 0

    def start(self, key: Hashable, group: Group, members: list[Member]) -> None:
        present = {item.id: (n, item) for n, item in members if item.status is Status.COMPLETED}
        if not present:
            super().start(key, group, members)
            return
        strays = NONE_ABSENT.plus(item for _, item in members)

        def launch_all(outcome: Outcome) -> None:
            if outcome.arrangement is None:
                lost = {"status": outcome.status, "cause": outcome.cause}
                failed = [(n, replace(item, **lost)) for n, item in members]  # type: ignore[arg-type]
                self.launch(repr(key), failed, group.position, None)
            else:
                self._launch_arranged(outcome.arrangement, present, strays)
            for _, item in members:
                self.outlet.reach.release(item)

        for _, item in members:
            self.outlet.reach.hold(item)
        sources = [item for _, item in present.values()]
        task = self.task(self.id_for("arrange"), JobType.ARRANGE, sources)
        self.scope.schedule(Job(task, launch_all, self.scope.is_needed))

    def _launch_arranged(
        self,
        arrangement: Iterable[tuple[Any, list[str]]],
        present: Mapping[str, Member],
        strays: Absences,
    ) -> None:
        for number, (label, source_ids) in enumerate(arrangement):
            members = [present[id] for id in source_ids]
            # Named by its inputs too, so that a stored result never answers for other inputs.
            name = "/".join([str(number), *(item.place for _, item in members)])
            self.launch(name, members, (number,), label, strays)


def grouping_node(group_by: str | None) -> type[AllToOne]:
    if group_by is None:
        return ByOrigin
    return ByData if data_path(group_by) else ByColumn


def _in_input_order(members: list[Member]) -> list[Member]:
    return sorted(members, key=lambda member: (member[0], member[1].position, member[1].id))
