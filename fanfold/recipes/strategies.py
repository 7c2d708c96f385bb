"""The registry of granularity strategies: the built-in ones, and those of plugins."""

from collections.abc import Callable, Iterable, Sequence
from enum import StrEnum
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, cast

from fanfold.artifacts import Artifact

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
