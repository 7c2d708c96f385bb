"""The job type `arrange`: runs a plugin's strategy over all inputs of a step."""

import asyncio
from collections.abc import Sequence
from typing import Any

import orjson

from executors.tasks import Outcome
from executors.work import Work
from fanfold.artifacts import Artifact
from fanfold.errors import JobError
from fanfold.jobs import Status
from fanfold.recipes.strategies import plugin_strategy
from fanfold.text import storable_json


async def arrange(work: Work) -> Outcome:
    name = work.step.granularity_strategy
    arrangement = await asyncio.to_thread(arranged, name, work.sources)
    return Outcome(work.task.id, Status.COMPLETED, arrangement=arrangement)


def arranged(name: str, sources: Sequence[Artifact]) -> list[tuple[Any, list[str]]]:
    known = {source.id for source in sources}
    try:
        arrangement = [
            (orjson.loads(orjson.dumps(storable_json(group))), [doc.id for doc in docs])
            for group, docs in plugin_strategy(name)(sources)
        ]
    except Exception as error:  # a plugin may raise anything
        message = f'Strategy "{name}" failed: {type(error).__name__}: {error}'
        raise JobError("strategy_failed", message) from error
    if not all(source_ids and known.issuperset(source_ids) for _, source_ids in arrangement):
        message = f'Strategy "{name}" must give each job one or more of the inputs that it got.'
        raise JobError("strategy_failed", message)
    return arrangement
