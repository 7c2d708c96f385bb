"""Carries out tier 3's `retrieve`: the prompt gets the parts of its sources that suit its query."""

import asyncio
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from context_tiers.frame import Frame
from context_tiers.retrieval import Library, retrieve
from context_tiers.tiers import NoFitError, Tier
from executors.answering import TooLongError
from executors.asking import Asking
from executors.retrying import retrying
from executors.tasks import Fitting, Outcome
from fanfold.artifacts import Artifact

MOST_REFUSALS = 8


async def proceed(asking: Asking, fitting: Fitting) -> Outcome:
    work, frame = asking.work, await asking.frame()
    work.row.tier = Tier.REDUCE  # also if the search fails
    for _ in range(MOST_REFUSALS):
        docs = await _excerpts(asking, frame)
        if not docs or (len(docs) < len(work.sources) and not frame.takes_any_number):
            raise frame.no_room("a passage of each input")
        unread = sum(s.weight * s.coverage for s in work.sources)
        unread -= sum(doc.weight * doc.coverage for doc in docs)
        try:
            return await asking.answer_shortened(frame, docs, Tier.REDUCE, "retrieve", unread)
        except TooLongError:
            continue  # the provider has taught us a smaller window
    raise NoFitError("the provider found every selection too long")


async def _excerpts(asking: Asking, frame: Frame) -> list[Artifact]:
    work, budget, body = asking.work, asking.budget, frame.body
    brief = work.bench.brief
    library = Library(
        work.bench.db, work.bench.embedder, brief.project_id, brief.run_id, brief.writer
    )
    # Retrieval works on `text`, but the template may print another part of its inputs.
    sources = {source.id: source for source in work.sources}
    texts = [replace(source, text=body.read(source) or None) for source in work.sources]

    def restored(excerpt: Artifact) -> Artifact:
        source = sources[excerpt.id]
        if excerpt.text is None or excerpt.text == body.read(source):
            return source
        return replace(body.write(source, excerpt.text), coverage=excerpt.coverage)

    def spare(excerpts: Sequence[Artifact]) -> float:
        docs = list(map(restored, excerpts))
        if not frame.takes_any_number:  # the template needs every input in its place
            chosen = {doc.id: doc for doc in docs}
            docs = [chosen.get(s.id) or body.write(s, "") for s in work.sources]
        return budget - frame.measure(docs)

    blank = [body.write(s, "") for s in work.sources[: 1 if frame.takes_any_number else None]]
    room = int(budget - await asyncio.to_thread(frame.measure, blank))
    if room <= 0:
        return []
    query = await work.compute(asking.prompt.query, work.sources, work.task.group)
    search = partial(retrieve, library, texts, query, frame.count, spare, room)
    return list(map(restored, await retrying(work, search)))
