"""Whether a job can go on with the inputs it got."""

from executors.tasks import Verdict
from fanfold.errors import JobError
from fanfold.jobs import Status
from fanfold.recipes.models import DependencyPolicy
from planner.graph.agenda import straggler_verdict
from planner.graph.items import Absences


def judge(
    policy: DependencyPolicy, succeeded: int, absent: Absences, at_least: int = 1
) -> Verdict | None:
    """None if the job should run. `at_least` inputs must be left after the skipped ones."""
    is_met = policy.is_met(succeeded, absent.failed)
    if absent.failed and not is_met:
        return _failure(policy, succeeded, absent)
    if absent.cancelled:
        # After a crash this job may seem needed again, but it must not pass for a whole answer.
        return straggler_verdict()
    if succeeded < at_least:
        return Verdict(Status.SKIPPED, _blame("dependency_skipped", "An input was skipped", absent))
    return None if is_met else _failure(policy, succeeded, absent)


def judge_plan(policy: DependencyPolicy, succeeded: int, absent: Absences) -> Verdict | None:
    """None if a `plan` job has results to gather from the last step of its recipe."""
    if not recipe_succeeded(policy, succeeded, absent.failed):
        return _failure(policy, succeeded, absent)
    if absent.cancelled:
        return straggler_verdict()
    if succeeded:
        return None
    return Verdict(Status.SKIPPED, _blame("dependency_skipped", "Its recipe gave nothing", absent))


def recipe_succeeded(policy: DependencyPolicy, succeeded: int, failed: int) -> bool:
    """Judges a recipe by the jobs of its last step."""
    return not failed or policy.is_met(succeeded, failed)


def _failure(policy: DependencyPolicy, succeeded: int, absent: Absences) -> Verdict:
    total = succeeded + absent.failed + absent.skipped + absent.cancelled
    if policy.type == "quorum":
        quorum = policy.min_successful_children
        summary = f"{succeeded} of its {total} inputs succeeded, and its quorum is {quorum}"
    elif total == 1:
        summary = "Its input failed"
    else:
        summary = f"{absent.failed} of its {total} inputs failed"
    return Verdict(Status.FAILED, _blame("dependency_failed", summary, absent))


def _blame(type: str, summary: str, absent: Absences) -> JobError:
    if absent.first is None:
        return JobError(type, f"{summary}.")
    cause = absent.first.cause
    details = {"job_id": absent.first.id, "key": absent.first.key, "first_cause": cause}
    # A step's own `where`, `unnest` or strategy has no row but this one to show its error in.
    return JobError(absent.first.fault_type or type, f"{summary}: {cause}", details)
