"""An estimate in words."""

from collections.abc import Callable, Iterator
from typing import TypeVar

from api.cli.terminal import counted
from fanfold.money import dollars
from planner.estimate.report import Estimate, Figures

T = TypeVar("T")

_TIER_NAMES = {1: "in full", 2: "combined", 3: "folded or retrieved", 4: "too long"}


def lines(estimate: Estimate) -> Iterator[str]:
    for step in estimate.steps:
        yield ""
        yield from _block(step.step_name, step)
        yield from (f"  Not exact: {reason}." for reason in step.inexact_because)
        if step.failing_jobs:
            yield f"  {counted(step.failing_jobs, 'job')} would fail: {step.first_failure}"
    yield ""
    yield from _block("In all", estimate)
    if estimate.notes:
        yield ""
        yield from estimate.notes


def _block(title: str, figures: Figures) -> Iterator[str]:
    parts = [_how_many(figures.calls, figures.max_calls, "call")]
    if figures.max_handler_jobs:
        jobs = _how_many(figures.handler_jobs, figures.max_handler_jobs, "job")
        parts = [*(parts if figures.max_calls else ()), f"{jobs} of a registered type"]
    if figures.reused:
        parts.append(f"{figures.reused:,} already stored")
    if figures.max_calls or figures.max_handler_jobs:
        parts.append(_span(figures.min_cost, figures.max_cost, dollars))
    if figures.max_calls and figures.min_seconds is not None and figures.max_seconds is not None:
        parts.append(f"{_span(figures.min_seconds, figures.max_seconds, _duration)} at the limits")
    yield f"{title}: {', '.join(parts)}"
    if figures.max_calls:
        read = _span(figures.input_tokens, figures.max_input_tokens, "{:,}".format)
        yield f"  Tokens: {read} in, up to {figures.max_output_tokens:,} out"
    tiers, max_tiers = _tiers(figures.tiers), _tiers(figures.max_tiers)
    if tiers != max_tiers:
        yield f"  Tiers: {tiers}; with the longest answers, {max_tiers}"
    elif figures.tiers:
        yield f"  Tiers: {tiers}"


def _how_many(least: int, most: int, noun: str) -> str:
    return counted(most, noun) if least == most else f"{least:,} to {counted(most, noun)}"


def _span(least: T, most: T, worded: Callable[[T], str]) -> str:
    return " to ".join(dict.fromkeys([worded(least), worded(most)]))


def _tiers(jobs: dict[int, int]) -> str:
    return ", ".join(f"{number:,} {_TIER_NAMES[tier]}" for tier, number in jobs.items()) or "none"


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"
