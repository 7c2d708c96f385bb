"""What all steps have in common: preparing inputs, starting jobs and passing on their results."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

from executors.tasks import Outcome, Piece, Task
from fanfold import ids
from fanfold.artifacts import shared_fields, shared_value
from fanfold.jobs import JobType, Status
from fanfold.recipes.models import Step
from fanfold.runs import StepPath
from planner.graph.agenda import Job
from planner.graph.holds import Reach
from planner.graph.items import NONE_ABSENT, Absences, Item, Tracked, cause_of
from planner.graph.policy import judge

Member = tuple[int, Item]
"""An input of a job, after the index of the `inputs_required` entry that it came in by."""


class Scope(Protocol):
    """The graph, as its nodes see it."""

    run_id: str
    parent_id: str | None
    tracked: Tracked

    def schedule(self, job: Job) -> None: ...
    def schedule_plan(self, job: Job, step: Step, members: Sequence[Member]) -> None: ...
    def note_stragglers(self) -> None: ...
    def is_needed(self) -> bool: ...


class Lane(NamedTuple):
    """Each selected model runs the recipe in a lane of its own."""

    number: int
    name: str


SHARED_LANE = Lane(0, "")


class Outlet:
    """Where the items of an input or of a step go."""

    def __init__(self) -> None:
        self.readers: list[tuple[Node, int]] = []
        self.reach = Reach([])
        self.is_ancestor = False
        """A pairwise step looks for these items among the ancestors of others."""
        self.observer: Callable[[Item], None] | None = None
        self.forecast = 0
        """How many items it is likely to give."""

    def pass_on(self, item: Item) -> None:
        """Give the item to all readers, then release the holds that were taken for it."""
        if self.is_ancestor:
            item.ancestors |= {item.place}
        if self.observer:
            self.observer(item)
        for node, entry in self.readers:
            node.receive(item, entry)
        self.reach.release(item)

    def needs(self, item: Item | None) -> bool:
        return not self.readers or any(node.needs(item) for node, _ in self.readers)


class Node(ABC):
    """One step in one lane."""

    def __init__(self, scope: Scope, step: Step, path: StepPath, lane: Lane, model: str) -> None:
        self.scope = scope
        self.step = step
        self.path = path
        self.lane = lane
        self.model = model
        self.outlet = Outlet()
        self.entry_reach: list[Reach] = []
        self.launched = self.ended = 0
        self._prepares = bool(step.where or step.unnest or step.split)
        self._job_type = step.job_type_to_create
        self._name = ids.place(ids.place_of(scope.parent_id or ""), step.step_name, lane.name)

    @abstractmethod
    def accept(self, item: Item, entry: int) -> None:
        """Apply the step's strategy to one more input."""

    @abstractmethod
    def forecast(self, entry_counts: Sequence[int]) -> int:
        """How many sets of inputs it is likely to make of so many items."""

    def needs(self, item: Item | None) -> bool:
        """Whether a job downstream still waits for the item. None stands for any item."""
        return self.outlet.needs(None)

    def receive(self, item: Item, entry: int) -> None:
        if self._prepares and item.status is Status.COMPLETED:
            self._prepare(item, entry)
        else:
            self.accept(item, entry)

    def launch(
        self,
        name: str,
        members: Sequence[Member],
        position: tuple[int, ...],
        group: Any,
        strays: Absences = NONE_ABSENT,
        at_least: int = 1,
    ) -> None:
        """Start the job that `name` tells from this node's others, once for each sample.

        `strays` did not complete and cannot be placed, so they count against every job.
        """
        items = [item for _, item in members]
        absent = strays.plus(items)
        present = [m for m in members if m[1].status is Status.COMPLETED]
        verdict = judge(self.step.dependency_policy, len(present), absent, at_least)
        sources = items if verdict else [item for _, item in present]
        for sample in range(self.step.samples):
            place = ids.place(self._name, name, str(sample))
            result = _result_of(sources, items, absent)
            result.id, result.place = self.scope.run_id + place, place
            result.position = (*position, self.path[-1], self.lane.number, sample)
            result.group = group
            task = self.task(result.id, self._job_type, sources)
            task.position, task.group, task.verdict = result.position, group, verdict
            task.missing_weight, task.provisional = absent.weight, result.provisional
            job = self._job_for(task, result)
            if self.step.recipe and not verdict:
                self.scope.schedule_plan(job, self.step, present)
            else:
                self.scope.schedule(job)

    def task(self, id: str, type: str, sources: Sequence[Item]) -> Task:
        source_ids = [item.id for item in sources]
        size = sum(item.size for item in sources)
        return Task(id, type, self.path, self.model, source_ids, size, self.scope.parent_id)

    def id_for(self, *parts: str) -> str:
        return self.scope.run_id + ids.place(self._name, *parts)

    def _job_for(self, task: Task, result: Item) -> Job:
        outlet, scope = self.outlet, self.scope

        def pass_on(outcome: Outcome) -> None:
            result.status, result.size = outcome.status, outcome.size
            result.cause = cause_of(outcome)
            result.provisional = task.provisional  # a plan job learns this from its recipe
            if outcome.data is not None:
                result.data_values = scope.tracked.data_values(outcome.data)
            self.ended += 1
            outlet.pass_on(result)

        self.launched += 1
        outlet.reach.hold(result)
        return Job(task, pass_on, lambda: outlet.needs(result) and scope.is_needed())

    def _prepare(self, item: Item, entry: int) -> None:
        """Have an executor apply `where`, `unnest` and `split`, which need the item's content."""
        reach = self.entry_reach[entry]

        def accept_pieces(outcome: Outcome) -> None:
            if outcome.pieces is None:
                self.accept(item.lost_to(outcome), entry)
            for number, piece in enumerate(outcome.pieces or ()):
                self.accept(self._item_of(piece, number, item), entry)
            reach.release(item)

        reach.hold(item)
        id = self.id_for("prepare", item.place, str(entry))
        task = self.task(id, JobType.PREPARE, [item])
        self.scope.schedule(Job(task, accept_pieces, self.scope.is_needed))

    def _item_of(self, piece: Piece, number: int, whole: Item) -> Item:
        if piece.id == whole.id:
            return whole
        # The holds were taken for the columns that the planner knows. Those that an eager job
        # stored before a crash may be others.
        columns, unnested = whole.columns, self.step.unnest
        if unnested and unnested in self.scope.tracked.columns:
            columns = columns | {unnested: piece.fields.get(unnested)}
        return replace(
            whole,
            id=piece.id,
            place=ids.place_of(piece.id),
            position=(*whole.position, number),
            columns=columns,
            data_values=self.scope.tracked.data_values(piece.data),
            size=piece.size,
            weight=piece.weight,
            piece_of=whole.place,
        )


def _result_of(sources: Sequence[Item], inputs: Sequence[Item], absent: Absences) -> Item:
    """What is known of a job's result before the job has run."""
    first = inputs[0]
    result = Item("", "", (), first.key, first.columns, first.origin, first.origin_key, 0, 0.0)
    if len(inputs) == 1 and not absent.first:
        result.weight, result.provisional = first.weight, first.provisional
        result.ancestors = first.ancestors
        return result
    result.key = shared_value(item.key for item in sources)
    result.columns = shared_fields([item.columns for item in sources])
    result.weight = absent.weight + sum(i.weight for i in inputs if i.status is Status.COMPLETED)
    result.provisional = bool(absent.failed or absent.skipped) or any(i.provisional for i in inputs)
    result.ancestors = frozenset().union(*(item.ancestors for item in inputs))
    return result


class PerDocument(Node):
    def accept(self, item: Item, entry: int) -> None:
        self.launch(f"{entry}/{item.place}", [(entry, item)], (*item.position, entry), item.group)

    def forecast(self, entry_counts: Sequence[int]) -> int:
        return sum(entry_counts)

    def needs(self, item: Item | None) -> bool:
        return self.outlet.needs(None if self.step.unnest else item)
