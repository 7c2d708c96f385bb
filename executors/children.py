"""Jobs that a job needs done before it can go on."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from executors.tasks import Task
from executors.work import Work
from fanfold import ids
from fanfold.artifacts import Artifact
from fanfold.jobs import JobType
from fanfold.store.database import patiently
from fanfold.store.results import stored_outcomes


def piece_for(task: Task, piece: Artifact, source_ids: Sequence[str]) -> Artifact:
    """Something made up for a child to read. Its id follows from its content."""
    content = repr((piece.key, piece.text, piece.data, piece.fields))
    id = ids.id_beneath(task.id, "piece", content, *map(ids.place_of, source_ids))
    return replace(piece, id=id, source_ids=source_ids)


def child_task(task: Task, type: JobType, name: str, sources: Sequence[Artifact]) -> Task:
    """Its id covers its sources, so a stored child never answers for other ones."""
    source_ids = [source.id for source in sources]
    return Task(
        ids.id_beneath(task.id, type, name, *map(ids.place_of, source_ids)),
        type,
        task.step,
        task.model,
        source_ids,
        size=sum(source.size for source in sources),
        parent_id=task.id,
        group=task.group,
        provisional=task.provisional,
    )


async def first_failure(work: Work) -> dict[str, Any] | None:
    """The error of the first child that has no result."""
    failed = next((child.id for child in work.children if child.text is None), None)
    if failed is None:
        return None
    [outcome] = await patiently(partial(stored_outcomes, work.bench.db, [failed]))
    return {**(outcome.error or {}), "job_id": failed}
