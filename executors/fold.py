"""Carries out a fold, one level of its tree at a time. Each branch is a child job."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from context_tiers.folding import MOST_LEVELS, Level, plan_level
from context_tiers.frame import Frame
from context_tiers.packing import marks_of
from context_tiers.tiers import NoFitError, Tier
from executors.answering import TooLongError
from executors.asking import Asking
from executors.children import child_task, first_failure, piece_for
from executors.tasks import Fitting, Outcome, Task
from executors.work import Work
from fanfold.artifacts import Artifact
from fanfold.errors import JobError
from fanfold.jobs import JobType


class Branching(NamedTuple):
    """The jobs of one level."""

    children: list[Task]
    pieces: list[Artifact]
    """What they read, beside the parent's own sources."""
    answer_ids: list[str]
    """The parts of the next level."""


async def proceed(asking: Asking, fitting: Fitting) -> Outcome:
    work, frame = asking.work, await asking.frame()
    work.row.tier = Tier.REDUCE  # also if a piece fails
    if not fitting.rounds:
        parts, marks = frame.movable, await asyncio.to_thread(marks_of, frame.movable)
        # Find out before paying for any piece whether its answer could be used.
        await asyncio.to_thread(frame.check_shows, [frame.stand_in("", work.common_ground())])
    else:
        parts, marks = await _answers(work, frame), list(fitting.marks)
        try:
            return await asking.answer_shortened(frame, frame.docs_with(parts), Tier.REDUCE, "fold")
        except TooLongError:
            if fitting.rounds >= MOST_LEVELS:
                raise NoFitError(f"it still did not fit after {MOST_LEVELS} levels") from None
    level = await asyncio.to_thread(
        plan_level, frame, parts, marks, asking.budget, fitting.level_tokens
    )
    branching = branch_out(work.task, work.sources, frame, fitting.rounds, parts, level)
    work.store(branching.pieces)
    marks = [branch.mark for branch in level.branches]
    onward = replace(fitting, rounds=fitting.rounds + 1, marks=marks, level_tokens=level.tokens)
    return work.wait_for(branching.children, branching.answer_ids, onward)


async def _answers(work: Work, frame: Frame) -> list[Artifact]:
    """The last level's answers, in the form in which they enter the template."""
    if error := await first_failure(work):
        if error["type"] == "context_exceeded":
            raise NoFitError("one of its pieces could not be made to fit")
        message = f"A piece of the fold failed: {error['message']}"
        raise JobError(error["type"], message, {"job_id": error["job_id"]})
    parts = [replace(frame.stand_in(c.text or "", c), id=c.id) for c in work.children]
    await asyncio.to_thread(frame.check_shows, parts)
    return parts


def branch_out(
    task: Task,
    sources: Sequence[Artifact],
    frame: Frame,
    rounds: int,
    parts: Sequence[Artifact],
    level: Level,
) -> Branching:
    stored = {id(source) for source in sources}
    uncut_answers = {id(part) for part in parts} if rounds else set()
    some_merge = len(level.branches) < len(parts)
    children, pieces, answer_ids = branching = Branching([], [], [])
    for branch in level.branches:
        if some_merge and len(branch.parts) == 1 and id(branch.parts[0]) in uncut_answers:
            answer_ids.append(branch.parts[0].id)  # it waits for company on the next level
            continue
        behind = [] if frame.takes_any_number else list(dict.fromkeys(p.id for p in branch.parts))
        docs = [
            doc if id(doc) in stored else piece_for(task, doc, behind or [doc.id])
            for doc in frame.docs_with(branch.parts)
        ]
        pieces += [doc for doc in docs if id(doc) not in stored]
        children.append(child_task(task, JobType.FOLD, f"{rounds}/{len(answer_ids)}", docs))
        answer_ids.append(children[-1].id)
    return branching
