"""Drives a run's graph to its end, playing the executors' part."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from context_tiers.tiers import Tier
from executors.plan import joined
from executors.prepare import outlines
from executors.tasks import Fitting, Outcome, Task
from fanfold.artifacts import Artifact, data_path
from fanfold.errors import JobError
from fanfold.jobs import JobType, Status
from fanfold.store.scratch import Scratch
from planner.estimate import handlers, shaping
from planner.estimate.calls import StepPrompt, ask, reuse
from planner.estimate.guesses import has_guess
from planner.estimate.inputs import RUN_ID, Inputs
from planner.estimate.stage import Stage
from planner.estimate.tiers import LongJob
from planner.graph.agenda import Agenda, Job
from planner.graph.graph import Graph
from planner.graph.items import Item, Tracked

BATCH_JOBS = 512
BATCH_CHARACTERS = 16_000_000

_EAGER = "it is eager, so some of the jobs before it may be cancelled uncalled"
_GROUPS = "group_by depends on answers"

Loaded = tuple[Task, list[Artifact]]
"""A job, with its sources."""


def rehearse(stage: Stage, inputs: Inputs, scratch: Scratch) -> None:
    spec, agenda, tracked = stage.spec, Agenda(), Tracked.by(stage.spec.recipe)
    census = inputs.census(spec, tracked)
    graph = Graph(RUN_ID, spec.recipe, census, spec.selected_models, agenda, tracked)
    unread, understudy = inputs.items(tracked), _Understudy(stage, inputs, scratch)
    while batch := _next_batch(stage, graph, agenda, unread):
        outcomes = understudy.carry_out([job.task for job in batch])
        for job in batch:
            stage.check_time()
            agenda.finish(job, outcomes[job.task.id])
    for tally, jobs in zip(stage.ledger, graph.planned_jobs(), strict=True):
        tally.jobs = jobs


def _next_batch(
    stage: Stage, graph: Graph, agenda: Agenda, unread: Iterator[tuple[str, Item]]
) -> list[Job]:
    while len(agenda.ready) < BATCH_JOBS and (row := next(unread, None)):
        stage.check_time()
        graph.feed(*row)
    batch: list[Job] = []
    characters = 0
    while agenda.ready and len(batch) < BATCH_JOBS and characters < BATCH_CHARACTERS:
        batch.append(agenda.ready.popleft())
        characters += batch[-1].task.size
    return batch


class _Understudy:
    def __init__(self, stage: Stage, inputs: Inputs, scratch: Scratch) -> None:
        self._stage = stage
        self._inputs = inputs
        self._made = scratch
        self._outcomes: dict[str, Outcome] = {}

    def carry_out(self, tasks: Sequence[Task]) -> dict[str, Outcome]:
        """Jobs that may have a stored result are looked up together."""
        self._outcomes = {}
        asking: list[Loaded] = []
        typed: list[Loaded] = []
        for task in tasks:
            if task.verdict:
                self._end(task, *task.verdict)
                continue
            sources = self._load(task.source_ids)
            self._note_doubts(task, sources)
            if task.type == JobType.EXECUTE:
                asking.append((task, sources))
            elif task.type in (JobType.PREPARE, JobType.ARRANGE, JobType.PLAN):
                with self._failing(task):
                    self._do_unpaid(task, sources)
            else:
                typed.append((task, sources))
        self._execute(asking)
        self._handle(typed)
        return self._outcomes

    def _do_unpaid(self, task: Task, sources: list[Artifact]) -> None:
        stage, done = self._stage, Outcome(task.id, Status.COMPLETED)
        stage.check_time()
        if task.type == JobType.PREPARE:
            pieces = shaping.prepare(stage, task, *sources)
            for piece in pieces:
                if piece is not sources[0]:
                    self._made.put(piece.id, piece)
            self._outcomes[task.id] = done._replace(pieces=outlines(pieces))
        elif task.type == JobType.ARRANGE:
            arrangement = shaping.arrange(stage, task, sources)
            self._outcomes[task.id] = done._replace(arrangement=arrangement)
        else:
            results = self._load(task.child_ids or ())
            text, data = joined(stage.spec.step(task.step), results)
            self._complete(stage.result(task, sources, text, data, is_guess=has_guess(results)))

    def _execute(self, jobs: Sequence[Loaded]) -> None:
        stage, prompts, questions = self._stage, [], []
        for task, sources in jobs:
            with self._failing(task):
                prompt = StepPrompt(stage, task, sources)
                questions.append(prompt.question())
                prompts.append(prompt)
        for prompt, reply in zip(prompts, ask(stage, questions), strict=True):
            with self._failing(prompt.task):
                tier = Tier.FULL
                if isinstance(reply, Fitting):
                    tier, reply = LongJob(stage, prompt).fit(reply)
                if has_guess([reply]):
                    stage.tally(prompt.task).tiers[tier] += 1
                self._complete(reply)

    def _handle(self, jobs: Sequence[Loaded]) -> None:
        stage, wanted = self._stage, []
        for task, sources in jobs:
            with self._failing(task):
                wanted.append((task, handlers.hasher(stage, task, sources)))
        stored = stage.stored.find(wanted)
        for task, sources in jobs:
            if task.id in stored:
                self._complete(reuse(stage, task, sources, stored[task.id]))
            elif task.id not in self._outcomes:
                self._complete(handlers.handle(stage, task, sources))

    def _note_doubts(self, task: Task, sources: Sequence[Artifact]) -> None:
        step, doubts = self._stage.spec.step(task.step), self._stage.tally(task).doubts
        if step.dependency_policy.eager:
            doubts.add(_EAGER)
        if data_path(step.group_by) is not None and has_guess(sources):
            doubts.add(_GROUPS)

    def _load(self, ids: Sequence[str]) -> list[Artifact]:
        docs = [self._made.get(id) or self._inputs.get(id) for id in ids]
        self._stage.has_used_guess |= has_guess(docs)
        return docs

    def _complete(self, result: Artifact) -> None:
        self._made.put(result.id, result)
        self._outcomes[result.id] = Outcome(result.id, Status.COMPLETED, result.size, result.data)

    @contextmanager
    def _failing(self, task: Task) -> Iterator[None]:
        try:
            yield
        except JobError as error:
            self._stage.note_failure(task, error)
            if error.type == "context_exceeded":
                self._stage.tally(task).tiers[Tier.FAIL] += 1
            self._end(task, Status.FAILED, error)

    def _end(self, task: Task, status: Status, error: JobError) -> None:
        if status is Status.FAILED and self._stage.spec.step(task.step).on_failure == "skip_step":
            status = Status.SKIPPED
        self._outcomes[task.id] = Outcome(task.id, status, error=error.as_json())
