"""The registry of granularity strategies: the built-in ones, and those of plugins."""

from collections.abc import Callable, Iterable, Sequence
from enum import StrEnum
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, cast

from fanfold.artifacts import Artifact
from fanfold.recipes.models import Step

Strategy = Callable[[Sequence[Artifact]], Iterable[tuple[Any, Sequence[Artifact]]]]
"""A plugin's strategy: given all of a step's inputs, it yields each job's group and inputs."""


class BuiltIn(StrEnum):
    PER_SOURCE_DOCUMENT = "per_source_document"
    PAIRWISE_BY_ORIGIN = "pairwise_by_origin"
    PER_SOURCE_GROUP = "per_source_group"
    ALL_TO_ONE = "all_to_one"


@cache
def _plugins() -> dict[str, EntryPoint]:
    return {entry.name: entry for entry in entry_points(group="fanfold.strategies")}


def strategy_names() -> list[str]:
    return [*(strategy.value for strategy in BuiltIn), *sorted(_plugins())]


def plugin_strategy(name: str) -> Strategy:
    return cast(Strategy, _plugins()[name].load())


def gives_one_result(plan: Step) -> bool:
    """Whether a `plan` job's recipe ends in one result, or in a list of them.

    It is told from the recipe, so that `data` has the same shape for all jobs of the step.
    """
    assert plan.recipe is not None
    steps = plan.recipe.steps
    if steps[-1].granularity_strategy == BuiltIn.ALL_TO_ONE:
        return steps[-1].samples == 1
    is_chain = len({step.output_type for step in steps}) == len(steps)
    return (
        plan.granularity_strategy == BuiltIn.PER_SOURCE_DOCUMENT
        and is_chain
        and all(map(_is_one_for_one, steps))
    )


def _is_one_for_one(step: Step) -> bool:
    return (
        step.granularity_strategy == BuiltIn.PER_SOURCE_DOCUMENT
        and len(step.inputs_required) == step.samples == 1
        and not (step.unnest or step.split)
    )
