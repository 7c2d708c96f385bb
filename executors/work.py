"""One job in an executor's hands: what it may use, and how its end is recorded."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ParamSpec, TypeVar

from executors.bench import Bench
from executors.narrator import Narrator
from executors.tasks import Fitting, Handback, Outcome, Task
from fanfold import metrics
from fanfold.artifacts import Artifact, common_ground
from fanfold.errors import JobError
from fanfold.jobs import JobType, Status
from fanfold.logs import log
from fanfold.store.artifacts import load_absent, load_artifacts
from fanfold.store.commits import JobRow
from fanfold.store.database import Database, patiently
from fanfold.text import storable_json

P = ParamSpec("P")
T = TypeVar("T")

SMALL_CHARACTERS = 50_000
"""Work on more text than this leaves the event loop, so that it holds up no other call."""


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
        self.batched_answers = 0
        """These are stored as they come, so they put no money at stake."""
        self.epilogue: Callable[[Outcome], Awaitable[None]] | None = None
        """Runs once the job's end is committed."""
        self.retry = self.step.retry or bench.default_retry
        self.is_helper = task.type in (JobType.PREPARE, JobType.ARRANGE)
        """It is part of the planning, and no job of the run unless it fails."""
        is_live = task.is_root or (bench.brief.is_interactive and not self.is_helper)
        self.narrator = Narrator(bench.committer, task, is_live)
        is_result = task.parent_id is None and not self.is_helper
        uses_model = not self.step.is_typed or task.model in bench.models
        self.row = JobRow(
            task.id,
            bench.brief.run_id,
            task.parent_id,
            task.type,
            task.step[0],
            task.position if is_result else None,
            task.provisional,
            task.model if uses_model else "",
            task.group,
        )

    async def compute(self, function: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
        """Run a function whose time grows with the job's sources."""
        if self.task.size > SMALL_CHARACTERS:
            return await asyncio.to_thread(function, *args, **kwargs)
        return function(*args, **kwargs)

    def store(self, artifacts: Iterable[Artifact]) -> None:
        self.bench.committer.batch.artifacts.update((a.id, a) for a in artifacts)

    def result(
        self, text: str, data: Any, behind: Sequence[Artifact], unread: float = 0.0
    ) -> Artifact:
        """`behind` is what it stands for; `unread`, the weight of that which this job left out."""
        task = self.task
        weight = task.missing_weight + sum(doc.weight for doc in behind)
        unread += task.missing_weight + sum(doc.weight * (1 - doc.coverage) for doc in behind)
        result = self.common_ground()
        result.text, result.data, result.source_ids = text, data, task.source_ids
        result.weight, result.coverage = weight, max(0.0, 1 - unread / (weight or 1))
        return result

    def common_ground(self) -> Artifact:
        """The result without its content: it has the key and columns on which all sources agree."""
        task = self.task
        key, fields = common_ground(self.sources)
        return Artifact(
            task.id, key, model=self.row.model or None, fields=fields, type=self.step.output_type
        )

    def complete(self, result: Artifact) -> Outcome:
        self.store([result])
        self.bench.committer.batch.jobs.append(self.row)
        self._tell_ending({"cached": self.row.cached, "tier": self.row.tier})
        return Outcome(result.id, Status.COMPLETED, result.size, result.data)

    def wait_for(self, children: list[Task], child_ids: list[str], fitting: Fitting) -> Outcome:
        """Hand `children` to the planner, to go on afterwards with the results of `child_ids`."""
        self._record_without_result(Status.WAITING_FOR_CHILDREN)
        then = replace(self.task, child_ids=child_ids, fitting=fitting)
        then.attempts_before = self.narrator.attempt - 1
        return Outcome(then.id, Status.WAITING_FOR_CHILDREN, handback=Handback(children, then))

    def fail(self, status: Status, error: JobError, stack_trace: str | None = None) -> Outcome:
        row = self.row
        is_child_call = self.task.type in (JobType.COMBINE, JobType.FOLD)
        if status is Status.FAILED and self.step.on_failure == "skip_step" and not is_child_call:
            status = Status.SKIPPED
        row.error, row.stack_trace = storable_json(error.as_json()), storable_json(stack_trace)
        self._record_without_result(status)
        self._tell_ending({"error": row.error})
        return Outcome(self.task.id, status, error=row.error)

    def _tell_ending(self, data: dict[str, Any]) -> None:
        row, brief = self.row, self.bench.brief
        self.narrator.flush()
        if self.task.is_root:  # its planner does, when it ends the run
            return
        self.narrator.tell(f"job_{row.status}", data)
        metrics.JOBS_ENDED.add(row.type, row.status)
        if row.tier:
            metrics.TIERS.add(f"{row.tier:d}")
        if row.error and row.status is not Status.CANCELLED:
            metrics.FAILURES.add(row.type, row.error["type"])
            log.error(
                "job_failed",
                job_id=row.id,
                job_type=row.type,
                run_id=brief.run_id,
                project_id=brief.project_id,
                trace_id=brief.trace_id,
                attempt=self.narrator.attempt,
                error={part: row.error[part] for part in ("type", "message")},
            )

    def _record_without_result(self, status: Status) -> None:
        row, ground = self.row, self.common_ground()
        row.status, row.request_hash, row.answer_id = status, None, None
        row.key, row.fields, row.source_ids = ground.key, ground.fields, self.task.source_ids
        self.bench.committer.batch.jobs.append(row)


async def load_sources(db: Database, works: Sequence[Work]) -> None:
    wanted = {id for w in works for id in (*w.task.source_ids, *(w.task.child_ids or ()))}
    found = await patiently(partial(load_artifacts, db, wanted))
    if absent := wanted - found.keys():
        found |= await patiently(partial(load_absent, db, absent))
    for work in works:
        work.sources = [found[id] for id in work.task.source_ids]
        work.children = [found[id] for id in work.task.child_ids or ()]
