"""One recipe under way: a run's own, or the nested one of a `plan` job."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from executors.tasks import Outcome
from fanfold.jobs import Status
from fanfold.recipes.models import Recipe, Step
from planner.graph.agenda import Agenda, Job
from planner.graph.groups import ByColumn
from planner.graph.holds import Reach, Sight
from planner.graph.items import NONE_ABSENT, Item, Tracked, groups_of, input_item
from planner.graph.layout import lay_out
from planner.graph.node import Member
from planner.graph.policy import judge_plan, recipe_succeeded


@dataclass
class Census:
    """What is known of an input before its rows are read."""

    rows: int
    values: Mapping[str, Sequence[tuple[Any, int]]] = field(default_factory=dict)
    """For each tracked column, its values, each with the number of rows that have it."""


class _RecipeGraph:
    """Serves a recipe's nodes, and counts the inputs and jobs that they have yet to see."""

    def __init__(
        self,
        run_id: str,
        recipe: Recipe,
        inputs: Collection[str],
        models: Sequence[str],
        agenda: Agenda,
        tracked: Tracked,
        parent: Job | None = None,
    ) -> None:
        self.run_id = run_id
        self.tracked = tracked
        self.parent_id = parent.task.id if parent else None
        self._policy = recipe.dependency_policy
        self._agenda = agenda
        self._unfinished = 0
        self._layout = lay_out(self, recipe, inputs, models, parent.task.step if parent else ())

    def schedule(self, job: Job) -> None:
        self._agenda.ready.append(self._counted(job))

    def schedule_plan(self, job: Job, step: Step, members: Sequence[Member]) -> None:
        """Run the step's own recipe over `members`; the job itself then collects the results."""
        assert step.recipe is not None
        inputs = _nested_inputs(step, members)
        _NestedGraph(self, self._counted(job), step.recipe, inputs).feed_all(inputs)

    def note_stragglers(self) -> None:
        self._agenda.has_stragglers = True

    def is_needed(self) -> bool:
        return True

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


class Graph(_RecipeGraph):
    """A run's own recipe, whose inputs come a row at a time."""

    def __init__(
        self,
        run_id: str,
        recipe: Recipe,
        inputs: Mapping[str, Census],
        models: Sequence[str],
        agenda: Agenda,
        tracked: Tracked,
    ) -> None:
        super().__init__(run_id, recipe, inputs, models, agenda, tracked)
        self.last_step: Counter[Status] = Counter()
        """How the jobs of the last step have ended so far."""
        self._unfinished += sum(census.rows for census in inputs.values())
        self._on_arrival = {name: self._expect(name, census) for name, census in inputs.items()}
        for node in self._layout.steps[-1]:
            node.outlet.observer = self._count_result

    @property
    def is_done(self) -> bool:
        return not self._unfinished

    @property
    def succeeded(self) -> bool:
        completed, failed = self.last_step[Status.COMPLETED], self.last_step[Status.FAILED]
        return recipe_succeeded(self._policy, completed, failed)

    @property
    def ended_jobs(self) -> int:
        return sum(node.ended for node in self._layout.feeds)

    def feed(self, name: str, item: Item) -> None:
        self._on_arrival[name].hold(item)
        self._layout.inputs[name].pass_on(item)
        self._finish_one()

    def planned_jobs(self) -> list[int]:
        """For each step, how many jobs it is likely to have; exact once the graph is done."""
        for node, feeds in self._layout.feeds.items():
            counts = [sum(outlet.forecast for outlet in entry) for entry in feeds]
            likely = 0 if self.is_done else node.forecast(counts) * node.step.samples
            node.outlet.forecast = max(node.launched, likely)
        return [sum(node.outlet.forecast for node in nodes) for nodes in self._layout.steps]

    def _expect(self, name: str, census: Census) -> Reach:
        """Hold the groups that the unread rows of an input will lead to.

        A row is its own origin, so groups by origin need no hold until it arrives: the
        returned reach is for those.
        """
        if not census.rows:  # nothing would ever release its holds
            return Reach([])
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

    def _count_result(self, item: Item) -> None:
        self.last_step[item.status] += 1


class _NestedGraph(_RecipeGraph):
    """The recipe of one `plan` job, which becomes ready when the recipe is done."""

    def __init__(
        self, outer: _RecipeGraph, plan: Job, recipe: Recipe, inputs: Collection[str]
    ) -> None:
        models = [plan.task.model]
        super().__init__(outer.run_id, recipe, inputs, models, outer._agenda, outer.tracked, plan)
        self._plan = plan
        self._results: list[Item] = []
        for node in self._layout.steps[-1]:
            node.outlet.observer = self._results.append

    def feed_all(self, inputs: Mapping[str, Sequence[Item]]) -> None:
        arrivals = [(self._layout.inputs[name], item) for name in inputs for item in inputs[name]]
        self._unfinished += len(arrivals)
        for outlet, item in arrivals:
            outlet.reach.hold(item)
        for outlet, item in arrivals:
            outlet.pass_on(item)
            self._finish_one()

    def is_needed(self) -> bool:
        return self._plan.is_needed()

    def _finish_one(self) -> None:
        super()._finish_one()
        if not self._unfinished:
            self._hand_over_results()

    def _hand_over_results(self) -> None:
        results = sorted(self._results, key=lambda item: (item.position, item.id))
        present = [item for item in results if item.status is Status.COMPLETED]
        absent = NONE_ABSENT.plus(results)
        task = self._plan.task
        task.child_ids = [item.id for item in present]
        task.missing_weight += absent.weight
        task.provisional |= bool(absent.first) or any(item.provisional for item in present)
        task.verdict = judge_plan(self._policy, len(present), absent)
        self._agenda.ready.append(self._plan)


def _nested_inputs(step: Step, members: Sequence[Member]) -> dict[str, list[Item]]:
    """A job's inputs as its nested recipe sees them: by their entry's name, and all together."""
    names = [rule.stage_slug or rule.type for rule in step.inputs_required]
    inputs: dict[str, list[Item]] = {name: [] for name in [*names, "document"]}
    for number, (entry, member) in enumerate(members):
        for name in {names[entry], "document"}:
            item = replace(member, place=f"{name}/{entry}/{member.place}", position=(number,))
            item.ancestors, item.piece_of = frozenset(), None
            inputs[name].append(item)
    return inputs
