"""The end of a `plan` job: the planner has run its recipe, and the results become one."""

from collections.abc import Sequence
from typing import Any

from executors.tasks import Outcome
from executors.work import Work
from fanfold.artifacts import Artifact
from fanfold.recipes.models import Step
from fanfold.recipes.strategies import gives_one_result


async def gather(work: Work) -> Outcome:
    results = work.children
    text, data = joined(work.step, results)
    work.row.tier = 1
    gathered = work.result(text, data, results)
    gathered.source_ids = [result.id for result in results]
    return work.complete(gathered)


def joined(plan: Step, results: Sequence[Artifact]) -> tuple[str, Any]:
    """The text and the data of a `plan` job."""
    text = "\n\n".join(result.text or "" for result in results)
    if gives_one_result(plan):
        return text, results[0].data
    return text, [result.text if result.data is None else result.data for result in results]
