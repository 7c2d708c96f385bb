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
    if not succeeded and absent.cancelled:
        return straggler_verdict()
    if not absent.failed and succeeded < at_least:
        return Verdict(Status.SKIPPED, _blame("dependency_skipped", "An input was skipped", absent))
    if policy.is_met(succeeded, absent.failed):
        return None
    total = succeeded + absent.failed + absent.skipped
    if policy.type == "quorum":
        summary = (
            f"{succeeded} of its {total} inputs succeeded, "
            f"and its quorum is {policy.min_successful_children}"
        )
    else:
        summary = (
            "Its input failed" if total == 1 else f"{absent.failed} of its {total} inputs failed"
        )
    return Verdict(Status.FAILED, _blame("dependency_failed", summary, absent))


def recipe_succeeded(policy: DependencyPolicy, succeeded: int, failed: int) -> bool:
    """Judges a recipe by the jobs of its last step."""
    return not failed or policy.is_met(succeeded, failed)


def _blame(type: str, summary: str, absent: Absences) -> JobError:
    if absent.first is None:
        return JobError(type, f"{summary}.")
    cause = absent.first.cause
    details = {"job_id": absent.first.id, "key": absent.first.key, "first_cause": cause}
    return JobError(type, f"{summary}: {cause}", details)
