"""The job type `turn`: one model call over a dialogue, whose history goes through the tiers."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import BaseModel

from context_tiers.frame import Frame
from context_tiers.tiers import NoFitError, Tier
from executors.answering import whole_answer
from executors.asking import Asking
from executors.children import piece_for
from executors.execute import answer_by_best_tier
from executors.sessions.at_hand import see_through
from executors.sessions.dialogue import Dialogue, Gist
from executors.tasks import Outcome, Task
from executors.work import Work
from fanfold import ids
from fanfold.artifacts import Artifact
from fanfold.errors import JobError
from fanfold.jobs import JobType
from fanfold.providers.chat import ChatRequest, Message, Tool
from fanfold.sessions.jobs import TURN_STEP

RECENT_SHARE = 0.5
"""Of the room for history, kept for the latest messages as they are."""


class Said(BaseModel):
    """A turn's result."""

    id: str
    message: Message
    gist: Gist


async def take_turn(root: Work, number: int, dialogue: Dialogue, tools: list[Tool]) -> Said:
    """A turn that was answered before is not asked again."""
    id = ids.id_beneath(root.task.id, JobType.TURN, str(number))
    [model] = root.bench.brief.spec.selected_models
    size = sum(len(message["content"]) for message in dialogue.messages)
    turn = _Turn(dialogue, tools)
    task = Task(id, JobType.TURN, TURN_STEP, model, [], size, parent_id=root.task.id)
    outcome = await see_through(root, task, turn.carry_out)
    if outcome.error:
        raise JobError(**outcome.error)
    return Said.model_validate(outcome.data)


@dataclass
class _Turn:
    dialogue: Dialogue
    tools: list[Tool]
    cut: int | None = None
    """Chosen once: its children shorten exactly the messages before it."""

    async def carry_out(self, work: Work) -> Outcome:
        return await answer_by_best_tier(_TurnAsking(work, self))


class _TurnAsking(Asking):
    """Its sources are the older messages. It has none for as long as everything fits."""

    def __init__(self, work: Work, turn: _Turn) -> None:
        super().__init__(work)
        self._turn = turn
        self._count_messages()

    @property
    def advice(self) -> str:
        return "Send a shorter message, lower max_output_tokens, or use a larger window."

    def render(self, docs: Sequence[Artifact]) -> list[Message]:
        return self._request(self._gist(docs)).countable

    async def frame(self) -> Frame:
        turn, work = self._turn, self.work
        if turn.cut is None:
            turn.cut = await asyncio.to_thread(self._choose_cut)
        work.sources = [
            piece_for(work.task, Artifact("", f"{place}", text, type="message"), [])
            for place, text in enumerate(turn.dialogue.passages(turn.cut))
        ]
        self._count_messages()
        if not work.sources:
            raise NoFitError("there is no history to shorten")
        work.store(work.sources)
        frame = await super().frame()
        if await asyncio.to_thread(frame.measure, []) >= self.budget:
            raise NoFitError("the message and the tools leave no room for the history")
        return frame

    async def _result(self, docs: Sequence[Artifact], tier: Tier, unread: float = 0.0) -> Artifact:
        work, gist = self.work, self._gist(docs)
        request = self._request(gist)
        work.row.tier, work.row.prompt = tier, request.messages
        answer = await whole_answer(work, self.model, request)
        said = Said(id=work.task.id, message=answer.as_message(), gist=gist)
        return work.result(answer.text, said.model_dump(), work.sources, unread)

    def _gist(self, docs: Sequence[Artifact]) -> Gist:
        if self._turn.cut is None:
            return self._turn.dialogue.gist
        return Gist(text="\n\n".join(doc.text or "" for doc in docs), covers=self._turn.cut)

    def _request(self, gist: Gist) -> ChatRequest:
        messages = self._turn.dialogue.prompt(gist)
        return ChatRequest(messages, self.output_tokens, tools=self._turn.tools or None)

    def _count_messages(self) -> None:
        self._messages = len(self.render([]))

    def _choose_cut(self) -> int:
        window, dialogue = self.model.window, self._turn.dialogue
        bare = self._request(Gist(covers=len(dialogue.messages))).countable
        room = window.budget(self.output_tokens, len(bare), steady=True) - window.measure(bare)
        return dialogue.cut(room * RECENT_SHARE, window.count)
