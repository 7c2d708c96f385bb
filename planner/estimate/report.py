"""An estimate as people and programs get it. docs/estimates.md says what each field means."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from pydantic import BaseModel

from context_tiers.budget import Window
from executors.batching.sender import BULK_CALLS
from fanfold.providers.batches import DISCOUNT
from fanfold.runs import RunSpec
from planner.estimate.ledger import Ledger, Load, Tally

_TIERS = "the length of answers decides how prompts are made to fit"
_UPSTREAM = "it reads a step whose count is not exact"


class Figures(BaseModel):
    """A plain or `min_` figure holds if the answers still to come are as short as can be, and a
    `max_` figure if each fills its output limit."""

    jobs: int
    max_jobs: int
    calls: int
    max_calls: int
    exact: bool
    reused: int
    handler_jobs: int
    max_handler_jobs: int
    failing_jobs: int
    input_tokens: int
    max_input_tokens: int
    max_output_tokens: int
    tiers: dict[int, int]
    max_tiers: dict[int, int]
    min_cost: float | None
    max_cost: float | None
    min_seconds: float | None
    max_seconds: float | None


class StepEstimate(Figures):
    step_name: str
    inexact_because: list[str]
    first_failure: str | None


class Estimate(Figures):
    steps: list[StepEstimate]
    notes: list[str]


def summarise(
    spec: RunSpec, least: Ledger, most: Ledger, windows: Mapping[str, Window]
) -> Estimate:
    steps = [
        StepEstimate(
            **_figures(spec, [low], [high]),
            step_name=step.step_name,
            inexact_because=_doubts(low, high),
            first_failure=low.first_failure,
        )
        for step, low, high in zip(spec.recipe.steps, least, most, strict=True)
    ]
    notes = list(_notes(spec, windows, [*least, *most]))
    return Estimate(**_figures(spec, least, most), steps=steps, notes=notes)


def _figures(spec: RunSpec, least: Sequence[Tally], most: Sequence[Tally]) -> dict[str, Any]:
    pairs = list(zip(least, most, strict=True))
    # Longer answers can also mean fewer calls, as when a plugin's strategy reads them.
    ordered = [(a, b) if a.calls <= b.calls else (b, a) for a, b in pairs]
    low = {
        name: sum((_billed(spec, a.floor[name]) for a, _ in ordered), Load())
        for name in spec.models
    }
    high = {
        name: sum((_billed(spec, b.ceiling[name]) for _, b in ordered), Load())
        for name in spec.models
    }
    only_handlers = any(b.handler_jobs for b in most) and not any(b.calls for _, b in ordered)
    is_unpriced = only_handlers and any(tally.unpriced_jobs for tally in most)
    return {
        "jobs": sum(min(a.jobs, b.jobs) for a, b in pairs),
        "max_jobs": sum(max(a.jobs, b.jobs) for a, b in pairs),
        "calls": sum(load.calls for load in low.values()),
        "max_calls": sum(load.calls for load in high.values()),
        "exact": not any(_doubts(a, b) for a, b in pairs),
        "reused": sum(tally.reused for tally in least),
        "handler_jobs": sum(min(a.handler_jobs, b.handler_jobs) for a, b in pairs),
        "max_handler_jobs": sum(max(a.handler_jobs, b.handler_jobs) for a, b in pairs),
        "failing_jobs": sum(tally.failing for tally in least),
        "input_tokens": sum(load.input_tokens for load in low.values()),
        "max_input_tokens": sum(load.input_tokens for load in high.values()),
        "max_output_tokens": sum(load.output_tokens for load in high.values()),
        "tiers": _tiers(least),
        "max_tiers": _tiers(most),
        "min_cost": None if is_unpriced else _cost(spec, low, least),
        "max_cost": None if is_unpriced else _cost(spec, high, most),
        "min_seconds": None if only_handlers else _seconds(spec, low),
        "max_seconds": None if only_handlers else _seconds(spec, high),
    }


def _billed(spec: RunSpec, step: Load) -> Load:
    is_batched = spec.batch and step.calls >= BULK_CALLS
    return replace(step, cost=step.cost * DISCOUNT) if is_batched else step


def _doubts(least: Tally, most: Tally) -> list[str]:
    if doubts := least.doubts | most.doubts:
        return sorted(doubts)
    if least.jobs != most.jobs or least.handler_jobs != most.handler_jobs:
        return [_UPSTREAM]
    if least.calls != most.calls:
        return [_TIERS if any(tier > 1 for tier in most.tiers) else _UPSTREAM]
    return []


def _tiers(tallies: Sequence[Tally]) -> dict[int, int]:
    jobs = sum((tally.tiers for tally in tallies), Counter())
    return {int(tier): jobs[tier] for tier in sorted(jobs)}


def _cost(spec: RunSpec, loads: Mapping[str, Load], tallies: Sequence[Tally]) -> float | None:
    images = sum(tally.image_cost for tally in tallies)
    unpriced = [name for name, model in spec.models.items() if model.cost(0, 0) is None]
    is_nothing_priced = len(unpriced) == len(spec.models) and not images
    if is_nothing_priced or any(loads[name].calls for name in unpriced):
        return None
    return images + sum(load.cost for load in loads.values())


def _seconds(spec: RunSpec, loads: Mapping[str, Load]) -> float | None:
    """Models work side by side, so the slowest decides."""
    minutes = [0.0]
    for name, load in loads.items():
        model, tokens = spec.models[name], load.input_tokens + load.output_tokens
        limits = (load.calls, model.requests_per_minute), (tokens, model.tokens_per_minute)
        if load.calls and (spec.batch or not any(limit for _, limit in limits)):
            return None
        minutes += [amount / limit for amount, limit in limits if limit]
    return 60 * max(minutes)


def _notes(spec: RunSpec, windows: Mapping[str, Window], tallies: Sequence[Tally]) -> Iterator[str]:
    called = [m for name, m in spec.models.items() if any(t.floor[name].calls for t in tallies)]
    for model in called:
        subject = f'Model "{model.name}"'
        if model.cost(0, 0) is None:
            yield f"{subject} has no known price. Give it price_per_million."
        if not (spec.batch or model.requests_per_minute or model.tokens_per_minute):
            yield f"{subject} has no requests_per_minute or tokens_per_minute to tell the time by."
        if model.window_warning:
            yield model.window_warning
        if not windows[model.name].is_exact:
            yield f"{subject} is not counted in its own vocabulary, so its tokens are approximate."
    if called and spec.batch:
        yield "Batches cost half. The provider sets their pace: up to a day for each step."
    if any(tally.image_cost for tally in tallies):
        yield "Images are priced as if none were stored already, and their time is not included."
    if any(tally.unpriced_jobs for tally in tallies):
        yield "The cost and time of jobs of registered types are not included."
    if called:
        yield "Calls that retry, continue a cut-off answer or mend an invalid one come on top."
