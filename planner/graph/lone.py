"""The graph of a run that is one typed job. That job has the run's own id."""

from executors.tasks import Outcome, Task, Verdict
from fanfold.errors import JobError
from fanfold.jobs import Status
from fanfold.store.leases import Lease
from planner.graph.agenda import Agenda, Job


class LoneJob:
    def __init__(self, lease: Lease, agenda: Agenda, max_retries: int) -> None:
        assert lease.spec.job
        self.outcome: Outcome | None = None
        task = Task(lease.run_id, lease.spec.job.type, (0,), "", [], 0)
        task.attempts_before, task.failures = lease.attempt - 1, lease.failures
        if lease.losses > max_retries:
            task.verdict = Verdict(Status.FAILED, lost_too_often(lease))
        agenda.ready.append(Job(task, self._end, lambda: True))

    @property
    def is_done(self) -> bool:
        return self.outcome is not None

    def planned_jobs(self) -> list[int]:
        return [1]

    def _end(self, outcome: Outcome) -> None:
        self.outcome = outcome


def lost_too_often(lease: Lease) -> JobError:
    return JobError(
        "worker_lost",
        f"Its worker died {lease.losses} times with no job finished in between; it may be out of "
        "memory. `resume` tries again.",
    )
