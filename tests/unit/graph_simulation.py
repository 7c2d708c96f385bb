"""Drives a graph as the dispatcher does, with an executor that only pretends."""

import json
from collections import Counter, deque
from dataclasses import dataclass, field
from unittest.mock import patch

from executors.tasks import Outcome, Piece
from fanfold import ids
from fanfold.errors import JobError
from fanfold.jobs import JobType, Status
from planner.graph.agenda import Agenda, straggler_verdict
from planner.graph.graph import Census, Graph
from planner.graph.holds import Holds
from planner.graph.items import Tracked, input_item
from tests.unit.graph_world import Content, Ending, World, inherited, job_name, status_of_failure

RUN_ID = "0" * ids.RUN_ID_LENGTH
CALLS = (JobType.EXECUTE, JobType.PLAN)
BROKE = JobError("broken", "It broke.")


@dataclass
class Store:
    """What outlives a planner, by id."""

    contents: dict = field(default_factory=dict)
    tasks: dict = field(default_factory=dict)
    outcomes: dict = field(default_factory=dict)


class Simulation:
    def __init__(self, recipe, inputs, models=("m",), world=None, store=None):
        self.recipe = recipe
        self.world = world or World()
        self.store = store or Store()
        self.agenda = Agenda()
        self.running = []
        self.issued = set()
        self.unread = deque()
        self._holds = []
        tracked = Tracked.by(recipe)
        for name, rows in inputs.items():
            for row in rows:
                self._store_input(name, row, tracked)
        census = {name: _census(rows, tracked) for name, rows in inputs.items()}
        with self._noting_holds():
            self.graph = Graph(RUN_ID, recipe, census, models, self.agenda, tracked)

    def run(self, dice=None, is_slow=lambda job: False, moves=10**9):
        """Go on until only slow jobs are left: at random with `dice`, else reading last."""
        reading = dice.choice([0.05, 0.5, 1]) if dice else 0
        with self._noting_holds():
            for _ in range(moves):
                self._dispatch()
                places = [n for n, job in enumerate(self.running) if not is_slow(job)]
                places += [n for n, job in enumerate(self.running) if _is_cancelled(job)]
                if self.unread and (not places or (dice and dice.random() < reading)):
                    self.graph.feed(*self.unread.popleft())
                elif places:
                    self._finish(self.running.pop(dice.choice(places) if dice else places[0]))
                else:
                    break
        return self

    def content(self, task):
        """What the task's result is, or will be."""
        sources = [self.store.contents[id] for id in task.source_ids]
        *_, lane, sample = task.position
        name = job_name(self.step(task), task.model, lane, sample, task.group, sources)
        return inherited(name, sources, self.world.data(name))

    def step(self, task):
        recipe = self.recipe
        for index in task.step:
            step = recipe.steps[index]
            recipe = step.recipe
        return step

    def endings(self, parent_id=None):
        """For each step that has jobs, how they ended, in the order of its results."""
        tasks = [t for t in self.store.tasks.values() if t.parent_id == parent_id]
        endings = {}
        for task in sorted(tasks, key=lambda task: (task.position, task.id)):
            if task.type in CALLS:
                endings.setdefault(task.step[-1], []).append(self._ending(task))
        return endings

    def assert_finished(self):
        assert self.graph.is_done
        assert not (self.running or self.agenda.ready or self.unread)
        for holds in self._holds:
            assert not (holds._on_group or holds._on_all or holds._open_groups)

    def _store_input(self, name, row, tracked):
        number, key = len(self.unread), row["id"]
        id = ids.input_id(RUN_ID, number)
        self.store.contents[id] = Content(f"{name}:{key}", key, row)
        columns = {column: row.get(column) for column in tracked.columns}
        self.unread.append((name, input_item(id, name, number, key, columns, 1)))

    def _noting_holds(self):
        """Nested graphs come and go out of sight, so their holds are noted as they are made."""
        make = Holds.__init__

        def make_and_note(holds, *arguments):
            make(holds, *arguments)
            self._holds.append(holds)

        return patch.object(Holds, "__init__", make_and_note)

    def _dispatch(self):
        assert not (self.graph.is_done and (self.running or self.agenda.ready or self.unread))
        if self.agenda.has_stragglers:
            self.agenda.has_stragglers = False
            for job in self.running:
                if not (job.task.verdict or job.is_needed()):
                    job.task.verdict = straggler_verdict()
        while self.agenda.ready:
            job = self.agenda.next_job()
            assert job.task.id not in self.issued, f"issued twice: {job.task}"
            self.issued.add(job.task.id)
            self.running.append(job)

    def _finish(self, job):
        task, store = job.task, self.store
        outcome = store.outcomes.get(task.id) or self._carry_out(task)
        if task.type in CALLS or outcome.status is not Status.COMPLETED:  # others leave no row
            store.tasks.setdefault(task.id, task)
            store.outcomes[task.id] = outcome
        self.agenda.finish(job, outcome)

    def _carry_out(self, task):
        step = self.step(task)
        if task.type in CALLS:
            self.store.contents[task.id] = self.content(task)
        if task.verdict and task.verdict.status is not Status.FAILED:
            return Outcome(task.id, task.verdict.status, error=task.verdict.error.as_json())
        work = {JobType.PREPARE: self._prepare, JobType.ARRANGE: self._arrange}
        outcome = None if task.verdict else work.get(task.type, self._call)(task, step)
        return outcome or Outcome(task.id, Status(status_of_failure(step)), error=BROKE.as_json())

    def _call(self, task, step):
        for id in (*task.source_ids, *(task.child_ids or ())):
            assert id not in self.store.outcomes or self.store.outcomes[id].status == "completed"
        result = self.store.contents[task.id]
        if task.type == JobType.EXECUTE and self.world.fails(step, result):
            return None
        return Outcome(task.id, Status.COMPLETED, 1, result.data)

    def _prepare(self, task, step):
        [whole_id] = task.source_ids
        whole = self.store.contents[whole_id]
        contents = self.world.pieces(step, whole)
        if contents is None:
            return None
        pieces = []
        for number, content in enumerate(contents):
            id = whole_id if content is whole else ids.id_beneath(task.id, str(number))
            self.store.contents[id] = content
            pieces.append(Piece(id, 1, 1.0, content.fields, content.data))
        return Outcome(task.id, Status.COMPLETED, pieces=pieces)

    def _arrange(self, task, step):
        jobs = self.world.arrangement(step, [self.store.contents[id] for id in task.source_ids])
        if jobs is None:
            return None
        arrangement = [(group, [task.source_ids[n] for n in chosen]) for group, chosen in jobs]
        return Outcome(task.id, Status.COMPLETED, arrangement=arrangement)

    def _ending(self, task):
        def names(ids):
            return [self.store.contents[id].name for id in ids]

        has_run_recipe = task.child_ids is not None
        return Ending(
            self.store.contents[task.id].name,
            task.model,
            names(task.source_ids),
            task.group,
            task.verdict.status.value if task.verdict else None,
            self.store.outcomes[task.id].status.value,
            task.provisional,
            names(task.child_ids) if has_run_recipe else None,
            self.endings(task.id) if has_run_recipe else None,
        )


def _is_cancelled(job):
    return job.task.verdict and job.task.verdict.status is Status.CANCELLED


def _census(rows, tracked):
    def counted(column):
        counts = Counter(json.dumps(row.get(column)) for row in rows)
        return [(json.loads(value), count) for value, count in counts.items()]

    return Census(len(rows), {column: counted(column) for column in tracked.columns})
