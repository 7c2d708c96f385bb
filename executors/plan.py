"""The end of a `plan` job: the planner has run its recipe, and the results become one."""

from executors.tasks import Outcome
from executors.work import Work
from fanfold.recipes.strategies import gives_one_result


async def gather(work: Work) -> Outcome:
    results = work.children
    text = "\n\n".join(result.text or "" for result in results)
    if gives_one_result(work.step):
        data = results[0].data
    else:
        data = [result.text if result.data is None else result.data for result in results]
    work.row.tier = 1
    gathered = work.result(text, data, results)
    gathered.source_ids = [result.id for result in results]
    return work.complete(gathered)
