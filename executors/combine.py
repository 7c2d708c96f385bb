"""Carries out tier 2. Each merge is a child job, and the parent checks it against its sources.

So a merge that loses facts is still a stored answer: a later run finds it, refuses it again, and
reaches the next tier without paying.
"""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from context_tiers.combining import (
    Passage,
    merge_messages,
    merge_output_tokens,
    nameable,
    plan_merges,
)
from context_tiers.facts import lost_facts
from context_tiers.frame import Frame
from context_tiers.tiers import NoFitError, Tier
from executors.answering import TooLongError, answer
from executors.asking import Asking
from executors.children import child_task, first_failure, piece_for
from executors.models import Model
from executors.tasks import Fitting, Outcome, Task
from executors.work import Work
from fanfold.artifacts import Artifact
from fanfold.errors import JobError
from fanfold.jobs import JobType
from fanfold.providers.chat import ChatRequest
from fanfold.store.artifacts import load_artifacts
from fanfold.store.database import patiently

MOST_MERGES = 2
NAMED_IN_ERROR = 5


async def merge(work: Work) -> Outcome:
    """The job type `combine`. Its one source is a passage, with what to be sure to keep as data."""
    [passage], model = work.sources, work.bench.models[work.task.model]
    messages = merge_messages(passage.text or "", passage.data or ())
    work.row.tier = Tier.FULL
    try:
        reply = await answer(work, model, ChatRequest(messages, _output_tokens(model)))
    except TooLongError:
        raise JobError("context_exceeded", "The provider found the passage too long.") from None
    return work.complete(work.result(reply.text, None, work.sources))


async def proceed(asking: Asking, fitting: Fitting) -> Outcome:
    work, frame = asking.work, await asking.frame()
    model = work.bench.models[work.step.context.combine_with or work.task.model]
    if not fitting.rounds:
        return await _ask_for_merges(work, frame, model, fitting)
    if error := await first_failure(work):
        raise NoFitError(f"a merge failed: {error['message'].rstrip('.')}")
    found = await patiently(partial(load_artifacts, work.bench.db, fitting.passage_ids))
    passages = [found[id] for id in fitting.passage_ids]
    losses = await asyncio.to_thread(_losses, passages, work.children)
    if any(losses):
        return _ask_again(work, model, fitting, passages, losses)
    ground = work.common_ground()
    parts = [frame.stand_in(child.text or "", ground) for child in work.children]
    await asyncio.to_thread(frame.check_shows, parts)
    try:
        return await asking.answer_shortened(frame, frame.docs_with(parts), Tier.COMBINE, "combine")
    except TooLongError as overflow:
        raise NoFitError(f"the merged prompt still has {overflow.tokens:,} tokens") from None


async def _ask_for_merges(work: Work, frame: Frame, model: Model, fitting: Fitting) -> Outcome:
    await asyncio.to_thread(frame.check_shows, [frame.stand_in("", work.common_ground())])
    planned = await asyncio.to_thread(plan_merges, frame, model.window, _output_tokens(model))
    passages = passages_for(work.task, planned)
    work.store(passages)
    name = model.settings.name
    children = [merge_task(work.task, name, n, passage) for n, passage in enumerate(passages)]
    onward = replace(fitting, rounds=1, passage_ids=[passage.id for passage in passages])
    return work.wait_for(children, [child.id for child in children], onward)


def _ask_again(
    work: Work,
    model: Model,
    fitting: Fitting,
    passages: Sequence[Artifact],
    losses: Sequence[list[str]],
) -> Outcome:
    if fitting.rounds >= MOST_MERGES:
        lost = [fact for facts in losses for fact in facts]
        raise NoFitError(
            f"the merge lost {', '.join(lost[:NAMED_IN_ERROR])}, also when asked again"
        )
    children, merge_ids = [], [child.id for child in work.children]
    for number, (passage, lost) in enumerate(zip(passages, losses, strict=True)):
        if lost:
            named = nameable(lost, passage.text or "", model.window, _output_tokens(model))
            reminder = piece_for(work.task, replace(passage, data=named), [passage.id])
            work.store([reminder])
            children.append(merge_task(work.task, model.settings.name, number, reminder))
            merge_ids[number] = children[-1].id
    return work.wait_for(children, merge_ids, replace(fitting, rounds=fitting.rounds + 1))


def _losses(passages: Sequence[Artifact], merges: Sequence[Artifact]) -> list[list[str]]:
    return [lost_facts(p.text or "", m.text or "") for p, m in zip(passages, merges, strict=True)]


def passages_for(parent: Task, planned: Sequence[Passage]) -> list[Artifact]:
    return [piece_for(parent, Artifact("", text=text, type="passage"), of) for text, of in planned]


def merge_task(parent: Task, model: str, number: int, passage: Artifact) -> Task:
    return replace(child_task(parent, JobType.COMBINE, str(number), [passage]), model=model)


def _output_tokens(model: Model) -> int:
    return merge_output_tokens(model.window, model.settings.max_output_tokens)
