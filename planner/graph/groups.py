"""The strategies that gather many inputs into one job."""

from abc import abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from executors.tasks import Outcome
from fanfold.artifacts import data_path
from fanfold.jobs import JobType, Status
from fanfold.recipes.models import Step
from fanfold.runs import StepPath
from planner.graph.agenda import Job
from planner.graph.holds import Holds, Reach
from planner.graph.items import NONE_ABSENT, Absences, Item, groups_of
from planner.graph.node import Lane, Member, Node, Scope

_ONE_GROUP: Mapping[Hashable, Any] = {None: None}


class Collector(Node):
    """A node that keeps items until nothing more can join them."""

    by_origin = False
    by_data = False

    def __init__(self, scope: Scope, step: Step, path: StepPath, lane: Lane, model: str) -> None:
        super().__init__(scope, step, path, lane, model)
        self.column = None if self.by_data else step.group_by
        """The column that decides an item's group, if one does."""
        self.open_groups: dict[Hashable, Any] = {}
        self.holds = Holds(self.groups_of, self.open_groups, self.close)
        self.member_reach = Reach([])
        """What an item holds while it waits here."""

    def groups_of(self, item: Item) -> Mapping[Hashable, Any]:
        """Each of the item's groups: its key, and the label that users see."""
        if self.by_origin:
            return {item.origin: item.origin_key}
        if self.column:
            return groups_of(item.columns.get(self.column))
        return _ONE_GROUP

    @abstractmethod
    def close(self, key: Hashable) -> None: ...


@dataclass(slots=True)
class Group:
    label: Any
    position: tuple[int, ...]
    members: list[Member] = field(default_factory=list)
    strays: Absences = NONE_ABSENT
    succeeded: int = 0
    started: bool = False


class AllToOne(Collector):
    """Makes one job of each group. Here there is one group; subclasses have more."""

    open_groups: dict[Hashable, Group]
    may_start_early = True

    def accept(self, item: Item, entry: int) -> None:
        policy = self.step.dependency_policy
        for number, (key, label) in enumerate(self.groups_of(item).items()):
            position = (*item.position, number)
            group = self.open_groups.get(key)
            if group is None:
                group = self.open_groups[key] = Group(label, position)
            if group.started:
                continue
            self.member_reach.hold(item)
            group.members.append((entry, item))
            group.position = min(group.position, position)
            group.succeeded += item.status is Status.COMPLETED
            if policy.eager and self.may_start_early and policy.is_met(group.succeeded, failed=0):
                self._start_early(key, group)

    def forecast(self, entry_counts: Sequence[int]) -> int:
        return min(1, sum(entry_counts))

    def needs(self, item: Item | None) -> bool:
        is_too_late = self.step.dependency_policy.eager and self._has_started_all_groups_of(item)
        return not is_too_late and super().needs(item)

    def close(self, key: Hashable) -> None:
        group = self.open_groups.pop(key)
        if not group.started:
            self.start(key, group, _in_input_order(group.members))
            self._let_go(group)

    def start(self, key: Hashable, group: Group, members: list[Member]) -> None:
        self.launch(repr(key), members, group.position, group.label, group.strays)

    def _start_early(self, key: Hashable, group: Group) -> None:
        # A planner that rebuilds may hear of the stragglers before it hears of the winners.
        members = [member for member in group.members if member[1].status is not Status.CANCELLED]
        group.started = True
        self.start(key, group, _in_input_order(members))
        self._let_go(group)
        self.scope.note_stragglers()

    def _let_go(self, group: Group) -> None:
        members, group.members = group.members, []
        for _, item in members:
            self.member_reach.release(item)

    def _has_started_all_groups_of(self, item: Item | None) -> bool:
        if not (self.by_origin or self.column):
            keys = _ONE_GROUP
        elif item is None or (self.column and self.column == self.step.unnest):
            return False
        else:
            keys = self.groups_of(item)
        return all(key in self.open_groups and self.open_groups[key].started for key in keys)


class ByOrigin(AllToOne):
    by_origin = True

    def forecast(self, entry_counts: Sequence[int]) -> int:
        return 0  # unknown until the groups have closed


class ByColumn(AllToOne):
    groups_in_input = 0

    def forecast(self, entry_counts: Sequence[int]) -> int:
        return self.groups_in_input


class ByData(AllToOne):
    """Groups by a field of the answers, so it waits for all of them."""

    by_data = True
    may_start_early = False
    _STRAYS_KEY = ()

    def groups_of(self, item: Item) -> Mapping[Hashable, Any]:
        if item.status is not Status.COMPLETED:
            return {self._STRAYS_KEY: None}
        return groups_of((item.data_values or item.columns).get(self.step.group_by or ""))

    def forecast(self, entry_counts: Sequence[int]) -> int:
        return len(self.open_groups)

    def close(self, key: Hashable) -> None:
        """All groups close together, so the first call can share the strays among them."""
        if self._STRAYS_KEY in self.open_groups and len(self.open_groups) > 1:
            strays = self.open_groups.pop(self._STRAYS_KEY)
            absent = NONE_ABSENT.plus(item for _, item in _in_input_order(strays.members))
            for group in self.open_groups.values():
                group.strays = absent
            self._let_go(strays)
        if key in self.open_groups:
            super().close(key)


class ByPlugin(AllToOne):
    """Waits for all inputs, then has an executor run the plugin's strategy over them."""

    may_start_early = False

    def forecast(self, entry_counts: Sequence[int]) -> int:
        return 0

    def start(self, key: Hashable, group: Group, members: list[Member]) -> None:
        absent = [member for member in members if member[1].status is not Status.COMPLETED]
        present: dict[str, Member] = {}
        for entry, item in members:
            if item.status is Status.COMPLETED:
                present.setdefault(item.id, (entry, item))
        if not present:
            self._launch_unarranged(absent)
            return

        def launch_all(outcome: Outcome) -> None:
            if outcome.arrangement is None:
                self._launch_unarranged([(n, item.lost_to(outcome)) for n, item in members])
            elif jobs := [(label, ids) for label, ids in outcome.arrangement if ids]:
                self._launch_arranged(jobs, present, absent)
            elif absent:
                self._launch_unarranged(absent)
            for _, item in members:
                self.member_reach.release(item)

        for _, item in members:
            self.member_reach.hold(item)
        sources = [item for _, item in present.values()]
        task = self.task(self.id_for("arrange"), JobType.ARRANGE, sources)
        self.scope.schedule(Job(task, launch_all, self.scope.is_needed))

    def _launch_arranged(
        self,
        jobs: Sequence[tuple[Any, list[str]]],
        present: Mapping[str, Member],
        absent: Sequence[Member],
    ) -> None:
        strays = NONE_ABSENT.plus(item for _, item in absent)
        for number, (label, source_ids) in enumerate(jobs):
            members = [present[id] for id in dict.fromkeys(source_ids)]
            # Named by its inputs too, so that a stored result never answers for other inputs.
            name = "/".join([str(number), *(item.place for _, item in members)])
            self.launch(name, members, (number,), label, strays)

    def _launch_unarranged(self, absent: Sequence[Member]) -> None:
        """One job stands for inputs that did not complete, or their loss would go unseen."""
        self.launch("unarranged", absent, (0,), None)


def grouping_node(group_by: str | None) -> type[AllToOne]:
    if group_by is None:
        return ByOrigin
    return ByColumn if data_path(group_by) is None else ByData


def _in_input_order(members: list[Member]) -> list[Member]:
    return sorted(members, key=lambda member: (member[0], member[1].position, member[1].id))
