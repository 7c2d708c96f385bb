"""The job type `execute`: answer the step's prompt, by the most faithful tier that fits.

A job that needs children hands them back to the planner and gives up its place. It comes here
again when they have ended, perhaps on another executor, with `task.fitting` saying how far it got.
"""

from collections.abc import Sequence

from context_tiers.tiers import NoFitError, Tier, ways_to_fit
from executors import combine, fold, retrieve
from executors.answering import TooLongError
from executors.asking import Asking
from executors.tasks import Fitting, Outcome
from executors.work import Work
from fanfold.errors import JobError
from fanfold.jobs import JobType


async def execute(work: Work) -> Outcome:
    return await answer_by_best_tier(Asking(work))


async def answer_by_best_tier(asking: Asking) -> Outcome:
    work, fitting = asking.work, asking.work.task.fitting
    if fitting is None:
        try:
            return await asking.answer_in_full()
        except TooLongError as overflow:
            fitting = Fitting(overflow.tokens, overflow.budget)
    advice = None
    for way in _ways_left(work, fitting):
        try:
            return await _WAYS[way](asking, fitting)
        except NoFitError as reason:
            fitting = Fitting(fitting.tokens, fitting.budget, (*fitting.tried, (way, str(reason))))
            advice = reason.advice
    raise _context_exceeded(asking, fitting, advice)


_WAYS = {"combine": combine.proceed, "retrieve": retrieve.proceed, "fold": fold.proceed}


def _ways_left(work: Work, fitting: Fitting) -> Sequence[str]:
    if not fitting.budget:
        return []
    if work.task.type == JobType.FOLD:  # a piece that turned out too long is folded in its turn
        return ["fold"]
    return ways_to_fit(fitting.tokens, fitting.budget, work.step.overflow)[len(fitting.tried) :]


def _context_exceeded(asking: Asking, fitting: Fitting, advice: str | None) -> JobError:
    work, model = asking.work, asking.model
    window, budget = model.window.tokens, int(fitting.budget)
    if model.settings.output_shares_window and not budget:
        advice = "The output limit leaves no room for any prompt: lower max_output_tokens."
    tried = "".join(f' Tried "{way}", but {reason}.' for way, reason in fitting.tried)
    shortfall = model.window.shortfall(fitting.tokens, budget, asking.output_tokens)
    message = f"{shortfall}{tried} {advice or asking.advice}"
    details = {
        "tokens": fitting.tokens,
        "budget": budget,
        "context_window": window,
        "tried": [{"way": way, "reason": reason} for way, reason in fitting.tried],
    }
    work.row.tier = Tier.FAIL
    work.narrator.tell("context_exceeded", {"message": message, **details})
    return JobError("context_exceeded", message, details)
