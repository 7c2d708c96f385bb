"""One job in an executor's hands: what it may use, and how its end is recorded."""

import asyncio
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ParamSpec, TypeVar

from executors.committer import Committer
from executors.models import Model
from executors.reuse import AnswerFinder
from executors.tasks import Brief, Outcome, Task, cause_of
from fanfold.artifacts import Artifact, shared_fields, shared_value
from fanfold.errors import JobError
from fanfold.jobs import JobType, Status
from fanfold.recipes.prompts import Prompt
from fanfold.runs import StepPath
from fanfold.store.commits import JobRow
from fanfold.store.database import Database
from fanfold.store.events import NewEvent
from fanfold.text import storable_json

P = ParamSpec("P")
T = TypeVar("T")

SMALL_CHARACTERS = 50_000
"""Work on more text than this leaves the event loop, so that it holds up no other call."""


@dataclass
class Bench:
    """What all jobs of one run share on one executor."""

    db: Database
    brief: Brief
    models: dict[str, Model]
    committer: Committer
    finder: AnswerFinder
    closing: bool = False
    """No further call may start."""
    _prompts: dict[StepPath, Prompt] = field(default_factory=dict)

    def prompt(self, path: StepPath) -> Prompt:
        if path not in self._prompts:
            self._prompts[path] = Prompt(self.brief.spec.step(path), self.brief.spec.params)
        return self._prompts[path]


class Work:
    def __init__(self, bench: Bench, task: Task) -> None:
        self.bench = bench
        self.task = task
        self.step = bench.brief.spec.step(task.step)
        self.sources: list[Artifact] = []
        self.children: list[Artifact] = []
        """The results of `task.child_ids`."""
        self.runner: asyncio.Task[Outcome] | None = None
        self.has_money_at_stake = False
        """A call is in flight, or its answer is not yet recorded."""
        is_result = task.parent_id is None and task.type in (JobType.EXECUTE, JobType.PLAN)
        self.row = JobRow(
            task.id,
            bench.brief.run_id,
            task.parent_id,
            task.type,
            task.step[0],
            task.position if is_result else None,
            task.provisional,
            task.model,
            task.group,
        )

    async def compute(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Run a function whose time grows with the job's sources."""
        if self.task.size > SMALL_CHARACTERS:
            return await asyncio.to_thread(function, *args, **kwargs)
        return function(*args, **kwargs)

    def tell(self, type: str, data: dict[str, Any]) -> None:
        """Add an event to the run's log."""
        data = {"step": self.row.step + 1, **data}
        event = NewEvent(type, self.task.id, max(self.row.calls, 1), data)
        self.bench.committer.batch.events.append(event)
        self.bench.committer.added()

    def store(self, artifacts: Iterable[Artifact]) -> None:
        self.bench.committer.batch.artifacts.update((a.id, a) for a in artifacts)

    def complete(self, text: str, data: Any, read: Sequence[Artifact]) -> Outcome:
        """Record the job's result. `read` is what stood in its prompt, each with its coverage."""
        task, row = self.task, self.row
        weight = task.missing_weight + sum(doc.weight for doc in read)
        unread = task.missing_weight + sum(doc.weight * (1 - doc.coverage) for doc in read)
        result = Artifact(task.id, None, text, data, task.model, type=self.step.output_type)
        result.key, result.fields = self._heritage()
        result.source_ids = task.source_ids
        result.weight, result.coverage = weight, 1 - unread / weight
        self.bench.committer.batch.artifacts[task.id] = result
        self.bench.committer.batch.jobs.append(row)
        self.tell("job_completed", {"cached": row.cached, "tier": row.tier})
        return Outcome(task.id, Status.COMPLETED, result.size, data)

    def fail(self, status: Status, error: JobError, stack_trace: str | None = None) -> Outcome:
        row = self.row
        is_child_call = self.task.type in (JobType.COMBINE, JobType.FOLD)
        if status is Status.FAILED and self.step.on_failure == "skip_step" and not is_child_call:
            status = Status.SKIPPED
        row.status, row.error = status, storable_json(error.as_json())
        row.stack_trace = storable_json(stack_trace)
        row.request_hash = row.answer_id = None
        row.key, row.fields = self._heritage()
        row.source_ids = self.task.source_ids
        self.bench.committer.batch.jobs.append(row)
        self.tell(f"job_{status}", {"error": row.error})
        return Outcome(self.task.id, status, cause=cause_of(row.error))

    def _heritage(self) -> tuple[str | None, dict[str, Any]]:
        """The key and the columns on which all sources agree."""
        sources = self.sources
        if len(sources) == 1:
            return sources[0].key, sources[0].fields
        if not sources:
            return None, {}
        return shared_value(s.key for s in sources), shared_fields([s.fields for s in sources])
