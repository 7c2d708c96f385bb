"""A step's prompt, put to its model over a job's sources or over what stands in for them."""

import asyncio
from collections.abc import Sequence

from context_tiers.frame import Frame
from context_tiers.tiers import Tier
from executors.answering import TooLongError, answer
from executors.tasks import Outcome
from executors.work import Work
from fanfold.artifacts import Artifact
from fanfold.errors import JobError
from fanfold.providers.chat import ChatRequest, Message


class Asking:
    def __init__(self, work: Work) -> None:
        self.work = work
        self.model = work.bench.models[work.task.model]
        self.prompt = work.bench.templates.prompt(work.task.step)
        self._schema = work.bench.templates.output_schema(work.task.step)
        self.output_tokens = work.step.max_output_tokens or self.model.settings.max_output_tokens
        self._messages = 2 if self._schema or work.step.system else 1

    @property
    def budget(self) -> float:
        """For a prompt that is being cut to size."""
        return self.model.window.budget(self.output_tokens, self._messages, steady=True)

    @property
    def advice(self) -> str:
        """For a prompt that cannot be made to fit."""
        ways = (way for way in ("fold", "retrieve") if way != self.work.step.overflow)
        others = " or ".join(f'"{way}"' for way in ways)
        return (
            "Use a model with a larger window, lower max_output_tokens, make the jobs smaller with "
            f"split or group_by, or set the step's context.overflow to {others}."
        )

    def render(self, docs: Sequence[Artifact]) -> list[Message]:
        task = self.work.task
        return self.work.bench.templates.messages(task.step, docs, task.group)

    async def frame(self) -> Frame:
        count = self.model.window.count
        return await asyncio.to_thread(Frame, self.render, count, self.work.sources)

    async def answer_in_full(self) -> Outcome:
        """Complete the job, or raise `TooLongError`."""
        return self.work.complete(await self._result(self.work.sources, Tier.FULL))

    async def answer_shortened(
        self, frame: Frame, docs: Sequence[Artifact], tier: Tier, way: str, unread: float = 0.0
    ) -> Outcome:
        """The same over `docs`, which stand in for the sources and leave out `unread` weight."""
        # The length comes first: a cut matters only in a prompt that would be sent.
        tokens = await asyncio.to_thread(frame.measure, docs)
        if tokens > (budget := self.model.window.budget(self.output_tokens, self._messages)):
            raise TooLongError(tokens, budget)
        await asyncio.to_thread(frame.check_whole, docs)
        result = await self._result(docs, tier, unread)
        self.work.narrator.tell(
            "context_reduced", {"tier": tier, "way": way, "coverage": result.coverage}
        )
        return self.work.complete(result)

    async def _result(self, docs: Sequence[Artifact], tier: Tier, unread: float = 0.0) -> Artifact:
        work, step = self.work, self.work.step
        messages = await work.compute(self.render, docs)
        if not messages[-1]["content"].strip():
            raise JobError("template_error", "The prompt is empty for these inputs.")
        request = ChatRequest(messages, self.output_tokens, step.temperature, step.output_schema)
        work.row.tier = tier
        reply = await answer(work, self.model, request, self._schema)
        return work.result(reply.text, reply.data, work.sources, unread)
