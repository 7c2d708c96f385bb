"""Which earlier steps, or which input of the run, each step reads."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum, auto

from fanfold.recipes.models import InputRule, Recipe

Source = int | str
"""The index of a step, or the name of an input of the run."""

SOURCE_ID_COLUMN = "source_id"


class Kinship(Enum):
    """How `pairwise_by_origin` tells that an artifact came from another."""

    DESCENT = auto()  # the second was made from the first, in this run
    SAME_ORIGIN = auto()  # both were made from the same input
    SOURCE_ID = auto()  # the second's `source_id` column holds the first's key


def sources_of(rule: InputRule, recipe: Recipe, step: int, inputs: Collection[str]) -> list[Source]:
    """What feeds one entry of a step's `inputs_required`. Empty if nothing does."""
    if rule.stage_slug in inputs:
        return [rule.stage_slug] if rule.stage_slug else []
    for name in (rule.stage_slug, rule.type):
        makers: list[Source] = [n for n in range(step) if recipe.steps[n].output_type == name]
        if makers:
            return makers
    return [rule.type] if rule.type in inputs else []


@dataclass(frozen=True)
class Wiring:
    reads: list[list[list[Source]]]
    """For each step, for each entry of its `inputs_required`, the sources that feed it."""

    @classmethod
    def of(cls, recipe: Recipe, inputs: Collection[str]) -> "Wiring":
        return cls(
            [
                [sources_of(rule, recipe, index, inputs) for rule in step.inputs_required]
                for index, step in enumerate(recipe.steps)
            ]
        )

    def upstream(self, sources: list[Source]) -> set[Source]:
        """These sources, and all that they read, directly or not."""
        found: set[Source] = set()
        waiting = list(sources)
        while waiting:
            source = waiting.pop()
            if source not in found and isinstance(source, int):
                waiting.extend(earlier for entry in self.reads[source] for earlier in entry)
            found.add(source)
        return found

    def kinship(self, step: int) -> Kinship:
        first, second = self.reads[step]
        behind_second = self.upstream(second)
        if first != second and behind_second.intersection(first):
            return Kinship.DESCENT
        if first != second and behind_second & self.upstream(first):
            return Kinship.SAME_ORIGIN
        return Kinship.SOURCE_ID
