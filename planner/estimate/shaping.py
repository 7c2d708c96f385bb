"""Rehearses the jobs that decide how many others there are: `prepare` and `arrange`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from executors.arrange import arranged
from executors.prepare import pieces_of, with_own_ids
from executors.tasks import Task
from fanfold.artifacts import Artifact, data_path
from fanfold.errors import JobError
from planner.estimate.examples import ASSUMED_ELEMENTS
from planner.estimate.guesses import Guess, reads_guess
from planner.estimate.stage import Stage

_WHERE = "where depends on answers"
_UNNEST = f"unnest depends on answers (a list without maxItems counts as up to {ASSUMED_ELEMENTS})"
_SPLIT = "split depends on the length of answers"
_STRATEGY = "its strategy reads answers, so it may make other jobs than those counted"


def prepare(stage: Stage, task: Task, whole: Artifact) -> list[Artifact]:
    step, condition = stage.spec.step(task.step), stage.templates.condition(task.step)
    doubts = stage.tally(task).doubts

    def count(text: str) -> int:
        return stage.windows[task.model].count(text)

    if condition and reads_guess(lambda docs: condition.holds(docs[0]), [whole]):
        doubts.add(_WHERE)
        if not stage.longest:
            return []
    elif condition and not condition.holds(whole):
        return []
    cut = partial(pieces_of, whole, step, None, count)
    if not isinstance(whole, Guess):
        return with_own_ids(cut(), whole, task.id)
    if step.unnest in whole.fields or data_path(step.unnest) is None:
        if step.split and not step.unnest:
            doubts.add(_SPLIT)
        return with_own_ids(cut(), whole, task.id)
    doubts.add(_UNNEST)
    try:
        pieces = cut()
    except JobError:
        pieces = []
    if stage.longest and not pieces:  # no schema describes the list
        pieces = [replace(whole)] * ASSUMED_ELEMENTS
    return with_own_ids(pieces, whole, task.id)


def arrange(stage: Stage, task: Task, sources: Sequence[Artifact]) -> list[tuple[Any, list[str]]]:
    strategy = partial(arranged, stage.spec.step(task.step).granularity_strategy)
    if not reads_guess(strategy, sources):
        return strategy(sources)
    stage.tally(task).doubts.add(_STRATEGY)
    try:
        return strategy(sources)
    except JobError:  # perhaps only over what was made up
        return [(None, [source.id for source in sources])]
