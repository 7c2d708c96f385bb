"""The jobs that could start now, shared by a run's graph and the graphs nested in it."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from executors.tasks import Handback, Outcome, Task, Verdict
from fanfold.errors import JobError
from fanfold.jobs import NOT_NEEDED, Status


@dataclass(slots=True)
class Job:
    task: Task
    on_end: Callable[[Outcome], None]
    is_needed: Callable[[], bool]
    may_be_stored: bool = False
    """An executor that was lost may have committed it."""


def straggler_verdict() -> Verdict:
    message = "An eager step went on without this job, and nothing else needs it."
    return Verdict(Status.CANCELLED, JobError(NOT_NEEDED, message))


class Agenda:
    def __init__(self) -> None:
        self.ready: deque[Job] = deque()
        self.has_stragglers = False
        """An eager job has started: some of the jobs under way may not be needed."""

    def next_job(self) -> Job:
        job = self.ready.popleft()
        if not job.is_needed():
            job.task.verdict = straggler_verdict()
        return job

    def finish(self, job: Job, outcome: Outcome) -> None:
        if outcome.handback:
            self._run_children_of(job, outcome.handback)
        else:
            job.on_end(outcome)

    def _run_children_of(self, parent: Job, handback: Handback) -> None:
        parent.task = handback.then
        waiting = len(handback.children)

        def child_ended(_: Outcome) -> None:
            nonlocal waiting
            waiting -= 1
            if not waiting:
                self.ready.append(parent)

        self.ready.extend(Job(task, child_ended, parent.is_needed) for task in handback.children)
