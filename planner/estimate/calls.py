"""Rehearses model calls: each is answered from the store, found too long, or counted."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from context_tiers.budget import REPLY_TOKENS, TOKENS_PER_MESSAGE
from executors.reuse import request_hash
from executors.tasks import Fitting, Task
from fanfold.artifacts import Artifact
from fanfold.errors import JobError
from fanfold.providers.chat import ChatRequest, Message
from fanfold.store.reuse import StoredAnswer
from planner.estimate.examples import Example
from planner.estimate.guesses import filler, reads_guess
from planner.estimate.stage import Stage


class Question(NamedTuple):
    task: Task
    sources: Sequence[Artifact]
    request: ChatRequest
    is_known: bool
    """Nothing in the request is made up, so a stored answer to it can be looked for."""


class StepPrompt:
    """One job's prompt."""

    def __init__(self, stage: Stage, task: Task, sources: Sequence[Artifact]) -> None:
        self.task = task
        self.sources = sources
        self.step = stage.spec.step(task.step)
        limit = self.step.max_output_tokens or stage.spec.models[task.model].max_output_tokens
        self.output_tokens = limit
        self._stage = stage
        self._render = partial(stage.templates.messages, task.step, group=task.group)
        self.is_known = not reads_guess(self._render, sources)

    def render(self, docs: Sequence[Artifact]) -> list[Message]:
        self._stage.check_time()
        try:
            return self._render(docs)
        except JobError:
            if self.is_known:
                raise
        # The fault may lie in what was made up. So take the template to print all that it gets.
        texts = [self.step.system, self.step.prompt, *(doc.text for doc in docs)]
        return [{"role": "user", "content": "\n".join(filter(None, texts))}]

    def question(self, docs: Sequence[Artifact] | None = None) -> Question:
        """Over the job's sources, or over `docs` that stand in for them."""
        messages, step = self.render(self.sources if docs is None else docs), self.step
        if self.is_known and not messages[-1]["content"].strip():
            raise JobError("template_error", "The prompt is empty for these inputs.")
        request = ChatRequest(messages, self.output_tokens, step.temperature, step.output_schema)
        return Question(self.task, self.sources, request, self.is_known)


def ask(stage: Stage, questions: Sequence[Question]) -> list[Artifact | Fitting]:
    """For each question its result, or by how much it is too long."""
    models = stage.spec.models
    stored = stage.stored.find(
        [
            (task, partial(request_hash, model=models[task.model], request=request))
            for task, _, request, is_known in questions
            if is_known
        ]
    )
    return [_reply(stage, question, stored.get(question.task.id)) for question in questions]


def reuse(stage: Stage, task: Task, sources: Sequence[Artifact], answer: StoredAnswer) -> Artifact:
    stage.tally(task).reused += 1
    return stage.result(task, sources, answer.text, answer.data, is_guess=False)


def pay(stage: Stage, question: Question, input_tokens: int) -> Artifact:
    """Count the call, and guess its answer."""
    task, sources, request, _ = question
    tally, model = stage.tally(task), stage.spec.models[task.model]
    floor, ceiling = tally.floor[task.model], tally.ceiling[task.model]
    tokens, serial = (request.max_output_tokens, floor.calls) if stage.longest else (0, 0)
    framing = REPLY_TOKENS + TOKENS_PER_MESSAGE * len(request.messages)
    most_input = round(input_tokens * stage.windows[task.model].margin) + framing
    floor.add(model, input_tokens, 0)
    ceiling.add(model, most_input, request.max_output_tokens)
    schema = request.output_schema
    data = None if schema is None else Example(schema, tokens, serial).data
    return stage.result(task, sources, filler(tokens), data, is_guess=True)


def _reply(stage: Stage, question: Question, stored: StoredAnswer | None) -> Artifact | Fitting:
    if stored:
        return reuse(stage, question.task, question.sources, stored)
    stage.check_time()
    window, request = stage.windows[question.task.model], question.request
    tokens = window.measure(request.messages)
    budget = window.budget(request.max_output_tokens, len(request.messages))
    return Fitting(tokens, budget) if tokens > budget else pay(stage, question, tokens)
