"""One recipe under way: a run's own, or the nested one of a `plan` job."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from executors.tasks import Outcome
from fanfold.jobs import Status
from fanfold.recipes.models import DependencyPolicy, Recipe, Step
from planner.graph.agenda import Agenda, Job
from planner.graph.groups import ByColumn
from planner.graph.holds import Reach, Sight
from planner.graph.items import NONE_ABSENT, Item, Tracked, groups_of, input_item
from planner.graph.layout import lay_out
from planner.graph.node import Member
from planner.graph.policy import judge, recipe_succeeded


@dataclass
class Census:
    """What is known of an input before its rows are read."""

    rows: int
    values: Mapping[str, Sequence[tuple[Any, int]]] = field(default_factory=dict)
    """For each tracked column, its values, each with the number of rows that have it."""


class Graph:
    def __init__(
        self,
        run_id: str,
        recipe: Recipe,
        inputs: Mapping[str, Census],
        models: Sequence[str],
        agenda: Agenda,
        tracked: Tracked,
        parent: Job | None = None,
    ) -> None:
        self.run_id = run_id
        self.tracked = tracked
        self.parent_id = parent.task.id if parent else None
        self.last_step: Counter[Status] = Counter()
        """How the jobs of the last step have ended so far."""
        self._recipe = recipe
        self._agenda = agenda
        self._parent = parent
        self._unfinished = sum(census.rows for census in inputs.values())
        self._on_done: Callable[[], None] | None = None
        self._final_results: list[Item] = []
        self._layout = lay_out(self, recipe, inputs, models, parent.task.step if parent else ())
        self._on_arrival = {name: self._expect(name, census) for name, census in inputs.items()}
        for node in self._layout.steps[-1]:
            node.outlet.observer = self._note_final_result

    @property
    def is_done(self) -> bool:
        return not self._unfinished

    @property
    def succeeded(self) -> bool:
        completed, failed = self.last_step[Status.COMPLETED], self.last_step[Status.FAILED]
        return recipe_succeeded(self._recipe.dependency_policy, completed, failed)

    def feed(self, name: str, item: Item) -> None:
        outlet = self._layout.inputs[name]
        self._on_arrival[name].hold(item)
        outlet.emit(item)
        outlet.reach.release(item)
        self._finish_one()

    def planned_jobs(self) -> list[int]:
        """For each step, how many jobs it is likely to have; exact once the graph is done."""
        for node, feeds in self._layout.feeds.items():
            counts = [sum(outlet.forecast for outlet in entry) for entry in feeds]
            likely = 0 if self.is_done else node.forecast(counts) * node.step.samples
            node.outlet.forecast = max(node.launched, likely)
        return [sum(node.outlet.forecast for node in nodes) for nodes in self._layout.steps]

    def schedule(self, job: Job) -> None:
        self._agenda.ready.append(self._counted(job))

    def schedule_plan(self, job: Job, step: Step, members: Sequence[Member]) -> None:
        """Run the step's own recipe over `members`; the job itself then collects the results."""
        recipe = step.recipe
        assert recipe is not None
        inputs = _nested_inputs(step, members)
        census = {name: _census(items, self.tracked) for name, items in inputs.items()}
        models, agenda = [job.task.model], self._agenda
        nested = Graph(
            self.run_id, recipe, census, models, agenda, self.tracked, self._counted(job)
        )
        nested._on_done = lambda: nested._hand_results_to(job)
        for name, items in inputs.items():
            for item in items:
                nested.feed(name, item)

    def note_stragglers(self) -> None:
        self._agenda.has_stragglers = True

    def is_needed(self) -> bool:
        return self._parent is None or self._parent.is_needed()

    def _expect(self, name: str, census: Census) -> Reach:
        """Hold the groups that the unread rows of an input will lead to.

        A row is its own origin, so groups by origin need no hold until it arrives: the
        returned reach is for those.
        """
        self._layout.inputs[name].forecast = census.rows
        on_arrival = []
        for collector, sight in self._layout.input_sights[name].items():
            if sight is not Sight.BLIND and collector.by_origin:
                on_arrival.append((collector.holds, sight))
                continue
            column = collector.column or ""
            values = census.values[column] if column else [(None, census.rows)]
            for value, rows in values:
                collector.holds.take(input_item("", name, 0, "", {column: value}, 0), sight, rows)
            if isinstance(collector, ByColumn):
                groups = len({key for value, _ in values for key in groups_of(value)})
                collector.groups_in_input = max(collector.groups_in_input, groups)
        return Reach(on_arrival)

    def _counted(self, job: Job) -> Job:
        pass_on = job.on_end

        def on_end(outcome: Outcome) -> None:
            pass_on(outcome)
            self._finish_one()

        self._unfinished += 1
        job.on_end = on_end
        return job

    def _finish_one(self) -> None:
        self._unfinished -= 1
        if self.is_done and self._on_done:
            self._on_done()

    def _note_final_result(self, item: Item) -> None:
        self.last_step[item.status] += 1
        if self._parent:
            self._final_results.append(item)

    def _hand_results_to(self, job: Job) -> None:
        results = sorted(self._final_results, key=lambda item: (item.position, item.id))
        present = [item for item in results if item.status is Status.COMPLETED]
        absent = NONE_ABSENT.plus(results)
        task = job.task
        task.child_ids = [item.id for item in present]
        task.missing_weight += absent.weight
        task.provisional |= bool(absent.first) or any(item.provisional for item in present)
        policy = DependencyPolicy(type="any") if self.succeeded else self._recipe.dependency_policy
        task.verdict = judge(policy, len(present), absent)
        self._agenda.ready.append(job)


def _nested_inputs(step: Step, members: Sequence[Member]) -> dict[str, list[Item]]:
    """A job's inputs as its nested recipe sees them: by their entry's name, and all together."""
    inputs: dict[str, list[Item]] = {r.stage_slug or r.type: [] for r in step.inputs_required}
    inputs["document"] = []
    for number, (entry, member) in enumerate(members):
        rule = step.inputs_required[entry]
        for name in {rule.stage_slug or rule.type, "document"}:
            place = f"{name}/{entry}/{member.place}"
            item = replace(member, place=place, origin=place, origin_key=member.key, piece_of=None)
            item.position, item.ancestors = (number,), frozenset()
            inputs[name].append(item)
    return inputs


def _census(items: Sequence[Item], tracked: Tracked) -> Census:
    values = {name: [(item.columns.get(name), 1) for item in items] for name in tracked.columns}
    return Census(len(items), values)
