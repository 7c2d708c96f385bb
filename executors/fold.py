"""Carries out a fold, one level of its tree at a time. Each branch is a child job."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace

from context_tiers.folding import MOST_LEVELS, Level, plan_level
from context_tiers.frame import Frame
from context_tiers.packing import marks_of
from context_tiers.tiers import NoFitError, Tier
from executors.answering import TooLongError
from executors.asking import Asking
from executors.children import child_task, first_failure, keep_piece
from executors.tasks import Fitting, Outcome
from executors.work import Work
from fanfold.artifacts import Artifact
from fanfold.errors import JobError
from fanfold.jobs import JobType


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
    return _hand_back(work, frame, fitting, parts, level)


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


def _hand_back(
    work: Work, frame: Frame, fitting: Fitting, parts: Sequence[Artifact], level: Level
) -> Outcome:
    stored = {id(source) for source in work.sources}
    uncut_answers = {id(part) for part in parts} if fitting.rounds else set()
    some_merge = len(level.branches) < len(parts)
    children, answer_ids = [], []
    for branch in level.branches:
        if some_merge and len(branch.parts) == 1 and id(branch.parts[0]) in uncut_answers:
            answer_ids.append(branch.parts[0].id)  # it waits for company on the next level
            continue
        behind = [] if frame.takes_any_number else list(dict.fromkeys(p.id for p in branch.parts))
        docs = [
            doc if id(doc) in stored else keep_piece(work, doc, behind or [doc.id])
            for doc in frame.docs_with(branch.parts)
        ]
        children.append(child_task(work, JobType.FOLD, f"{fitting.rounds}/{len(answer_ids)}", docs))
        answer_ids.append(children[-1].id)
    marks = [branch.mark for branch in level.branches]
    onward = replace(fitting, rounds=fitting.rounds + 1, marks=marks, level_tokens=level.tokens)
    return work.wait_for(children, answer_ids, onward)
