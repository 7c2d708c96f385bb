"""Rehearses the context tiers for a job whose prompt is too long."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from context_tiers.combining import merge_messages, merge_output_tokens, nameable, plan_merges
from context_tiers.facts import lost_facts
from context_tiers.folding import MOST_LEVELS, plan_level
from context_tiers.frame import Frame
from context_tiers.packing import marks_of
from context_tiers.tiers import NoFitError, Tier, ways_to_fit
from executors.children import piece_for
from executors.combine import MOST_MERGES, merge_task, passages_for
from executors.fold import Branching, branch_out
from executors.tasks import Fitting
from fanfold.artifacts import Artifact
from fanfold.errors import JobError
from fanfold.jobs import JobType
from fanfold.providers.chat import ChatRequest
from planner.estimate.calls import Question, StepPrompt, ask, pay, reuse
from planner.estimate.guesses import Guess, has_guess
from planner.estimate.stage import Stage

_MAY_NOT_FIT = "answers near their output limit could not be made to fit the window"
_MAY_BE_STORED = "a retrieved prompt cannot be told beforehand, so its answer may be stored"


class LongJob:
    def __init__(self, stage: Stage, prompt: StepPrompt) -> None:
        self._stage = stage
        self._prompt = prompt
        self._task, self._sources, self._step = prompt.task, prompt.sources, prompt.step
        self._window = stage.windows[self._task.model]
        messages = 2 if self._step.output_schema is not None or self._step.system else 1
        self._budget = self._window.budget(prompt.output_tokens, messages, steady=True)

    def fit(self, fitting: Fitting) -> tuple[Tier, Artifact]:
        ways = ways_to_fit(fitting.tokens, fitting.budget, self._step.overflow)
        if self._task.type == JobType.FOLD:
            ways = ["fold"]
        tried = ""
        for way in ways if fitting.budget else ():
            try:
                if way == "combine":
                    return Tier.COMBINE, self._combine()
                return Tier.REDUCE, self._fold() if way == "fold" else self._retrieve()
            except NoFitError as reason:
                tried += f' Tried "{way}", but {reason}.'
        if self._stage.longest and not self._prompt.is_known:
            # With shorter answers the run would go on from here, and that costs more.
            self._stage.tally(self._task).doubts.add(_MAY_NOT_FIT)
            return Tier.FAIL, self._fill_window()
        output_tokens = self._prompt.output_tokens
        shortfall = self._window.shortfall(fitting.tokens, int(fitting.budget), output_tokens)
        raise JobError("context_exceeded", shortfall + tried)

    @cached_property
    def _frame(self) -> Frame:
        return Frame(self._prompt.render, self._window.count, self._sources)

    @property
    def _ground(self) -> Artifact:
        return self._stage.result(self._task, self._sources, "", None, is_guess=False)

    def _retrieve(self) -> Artifact:
        stored, task, frame = self._stage.stored, self._task, self._frame
        needed = self._sources[: 1 if frame.takes_any_number else None]
        if frame.measure([frame.body.write(doc, "") for doc in needed]) >= self._budget:
            raise frame.no_room("a passage of each input")
        if self._prompt.is_known and stored.may_reuse(task):
            if answer := stored.find_by_place(task):
                return reuse(self._stage, task, self._sources, answer)
            self._stage.tally(task).doubts.add(_MAY_BE_STORED)
        return self._fill_window()

    def _fill_window(self) -> Artifact:
        return pay(self._stage, self._prompt.question(), int(self._budget))

    def _fold(self) -> Artifact:
        frame = self._frame
        frame.check_shows([frame.stand_in("", self._ground)])
        parts, marks, tokens = frame.movable, marks_of(frame.movable), None
        answers: dict[str, Artifact] = {}
        for rounds in range(MOST_LEVELS):
            level = plan_level(frame, parts, marks, self._budget, tokens)
            branching = branch_out(self._task, self._sources, frame, rounds, parts, level)
            answers |= self._answers_to(branching)
            children = [answers[id] for id in branching.answer_ids]
            parts = [replace(frame.stand_in(c.text or "", c), id=c.id) for c in children]
            if result := self._answer_over(parts):
                return result
            marks, tokens = [branch.mark for branch in level.branches], level.tokens
        raise NoFitError(f"it still did not fit after {MOST_LEVELS} levels")

    def _answers_to(self, branching: Branching) -> dict[str, Artifact]:
        docs = {doc.id: doc for doc in (*self._sources, *branching.pieces)}
        prompts = []
        for child in branching.children:
            prompts.append(StepPrompt(self._stage, child, [docs[id] for id in child.source_ids]))
            prompts[-1].is_known = self._prompt.is_known
        replies = ask(self._stage, [prompt.question() for prompt in prompts])
        answers = [
            LongJob(self._stage, prompt).fit(reply)[1] if isinstance(reply, Fitting) else reply
            for prompt, reply in zip(prompts, replies, strict=True)
        ]
        self._go_on_with(answers)
        return {answer.id: answer for answer in answers}

    def _combine(self) -> Artifact:
        frame, stage = self._frame, self._stage
        model = self._step.context.combine_with or self._task.model
        window = stage.windows[model]
        limit = merge_output_tokens(window, stage.spec.models[model].max_output_tokens)
        frame.check_shows([frame.stand_in("", self._ground)])
        passages = passages_for(self._task, plan_merges(frame, window, limit))
        asked = dict(enumerate(passages))
        merges: dict[int, Artifact] = {}
        for _ in range(MOST_MERGES):
            merges |= self._merge(model, limit, asked)
            asked = {}
            for number, passage in enumerate(passages):
                if lost := self._lost(passage, merges[number]):
                    named = nameable(lost, passage.text or "", window, limit)
                    reminder = replace(passage, data=named)
                    asked[number] = piece_for(self._task, reminder, [passage.id])
            if not asked:
                break
        else:
            raise NoFitError("the merge lost facts, also when asked again")
        ground = self._ground
        parts = [frame.stand_in(merge.text or "", ground) for merge in merges.values()]
        if result := self._answer_over(parts):
            return result
        raise NoFitError("the merged prompt is still too long")

    def _merge(self, model: str, limit: int, passages: dict[int, Artifact]) -> dict[int, Artifact]:
        questions = [
            Question(
                merge_task(self._task, model, number, passage),
                [passage],
                ChatRequest(merge_messages(passage.text or "", passage.data or ()), limit),
                self._prompt.is_known,
            )
            for number, passage in passages.items()
        ]
        merges = [reply for reply in ask(self._stage, questions) if isinstance(reply, Artifact)]
        if len(merges) < len(passages):
            raise NoFitError("a passage is too long to merge")
        self._go_on_with(merges)
        return dict(zip(passages, merges, strict=True))

    def _lost(self, passage: Artifact, merge: Artifact) -> list[str]:
        if isinstance(merge, Guess) and not self._stage.longest:
            return []
        return lost_facts(passage.text or "", merge.text or "")

    def _go_on_with(self, answers: Sequence[Artifact]) -> None:
        if has_guess(answers):
            self._prompt.is_known = False
            self._stage.has_used_guess = True

    def _answer_over(self, parts: Sequence[Artifact]) -> Artifact | None:
        """None if the prompt is still too long."""
        [reply] = ask(self._stage, [self._prompt.question(self._frame.docs_with(parts))])
        return None if isinstance(reply, Fitting) else reply
