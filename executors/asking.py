"""A step's prompt, put to its model over a job's sources or over what stands in for them."""

import asyncio
from collections.abc import Sequence

from context_tiers.frame import Frame
from context_tiers.tiers import Tier
from executors.answering import answer
from executors.tasks import Outcome
from executors.work import Work
from fanfold.artifacts import Artifact
from fanfold.errors import JobError
from fanfold.providers.chat import ChatRequest, Message


class Asking:
    def __init__(self, work: Work) -> None:
        self.work = work
        self.model = work.bench.models[work.task.model]
        self.prompt = work.bench.prompt(work.task.step)
        self._schema = work.bench.output_schema(work.task.step)
        self._output_tokens = work.step.max_output_tokens or self.model.settings.max_output_tokens

    @property
    def budget(self) -> float:
        """For a prompt that is being cut to size."""
        messages = 2 if self._schema or self.work.step.system else 1
        return self.model.window.budget(self._output_tokens, messages, steady=True)

    def render(self, docs: Sequence[Artifact]) -> list[Message]:
        messages = self.prompt.render(docs, self.work.task.group)
        return self._schema.instruct(messages) if self._schema else messages

    async def frame(self) -> Frame:
        count = self.model.window.count
        return await asyncio.to_thread(Frame, self.render, count, self.work.sources)

    async def answer(
        self, docs: Sequence[Artifact], tier: Tier, way: str = "", unread: float = 0.0
    ) -> Outcome:
        """Complete the job, or raise `TooLongError`. `docs` leave out `unread` weight."""
        work, step = self.work, self.work.step
        messages = await work.compute(self.render, docs)
        if not messages[-1]["content"].strip():
            raise JobError("template_error", "The prompt is empty for these inputs.")
        request = ChatRequest(messages, self._output_tokens, step.temperature, step.output_schema)
        work.row.tier = tier
        reply = await answer(work, self.model, request, self._schema)
        result = work.result(reply.text, reply.data, work.sources, unread)
        if tier is not Tier.FULL:
            work.narrator.tell(
                "context_reduced", {"tier": tier, "way": way, "coverage": result.coverage}
            )
        return work.complete(result)
