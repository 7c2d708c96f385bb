"""The job type `prepare`: a step's `where`, `unnest` and `split`, applied to one input."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from context_tiers.packing import Count, cut_evenly
from executors.tasks import Outcome, Piece
from executors.work import Work
from fanfold import ids
from fanfold.artifacts import Artifact, data_path, value_at
from fanfold.errors import JobError
from fanfold.jobs import Status
from fanfold.recipes.models import Step
from fanfold.recipes.prompts import Condition
from fanfold.recipes.template_values import as_text


async def prepare(work: Work) -> Outcome:
    """It costs nothing to repeat, so it leaves a job's row only if it fails."""
    [whole], task, bench = work.sources, work.task, work.bench

    def count(text: str) -> int:
        return bench.models[task.model].window.count(text)

    condition = bench.templates.condition(task.step)
    pieces = await work.compute(pieces_of, whole, work.step, condition, count)
    pieces = with_own_ids(pieces, whole, task.id)
    work.store(piece for piece in pieces if piece is not whole)
    return Outcome(task.id, Status.COMPLETED, pieces=outlines(pieces))


def pieces_of(
    whole: Artifact, step: Step, condition: Condition | None, count: Count
) -> list[Artifact]:
    if condition and not condition.holds(whole):
        return []
    pieces = unnested(whole, step.unnest) if step.unnest else [whole]
    if step.split:
        pieces = [chunk for piece in pieces for chunk in _chunks(piece, step.split, count)]
    return pieces


def with_own_ids(pieces: list[Artifact], whole: Artifact, job_id: str) -> list[Artifact]:
    """An input that came through unchanged stays what it is."""
    if len(pieces) == 1 and pieces[0] is whole:
        return pieces
    characters = sum(len(piece.text or "") + 1 for piece in pieces)
    return [
        replace(
            piece,
            id=ids.id_beneath(job_id, str(number)),
            source_ids=[whole.id],
            weight=whole.weight * (len(piece.text or "") + 1) / characters,
        )
        for number, piece in enumerate(pieces)
    ]


def outlines(pieces: Sequence[Artifact]) -> list[Piece]:
    return [Piece(p.id, p.size, p.weight, p.fields, p.data) for p in pieces]


def _chunks(doc: Artifact, tokens: int, count: Count) -> list[Artifact]:
    if count(doc.text or "") <= tokens:
        return [doc]
    texts = cut_evenly(doc.text or "", tokens, count)
    return [replace(doc, text=text) for text in texts if text.strip()]


def unnested(doc: Artifact, name: str) -> list[Artifact]:
    """One artifact for each element, which takes the list's place and is also the text."""
    path = None if name in doc.fields else data_path(name)
    elements = doc.fields.get(name) if path is None else value_at(doc.data, path)
    if elements is None or elements == "":
        return []
    if not isinstance(elements, list):
        message = f'unnest: "{name}" is not a list here. Lists come from JSON, Parquet or a schema.'
        raise JobError("not_a_list", message)
    if path is None:
        pieces = [replace(doc, fields={**doc.fields, name: element}) for element in elements]
    else:
        pieces = [replace(doc, data=_with(doc.data, path, element)) for element in elements]
    for piece, element in zip(pieces, elements, strict=True):
        piece.text = as_text(element)
    return pieces


def _with(data: Any, path: list[str], value: Any) -> Any:
    return {**data, path[0]: _with(data[path[0]], path[1:], value)} if path else value
