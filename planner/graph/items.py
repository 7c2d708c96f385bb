"""The planner's view of an artifact: where it belongs, but not what it says."""

import json
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from executors.tasks import Outcome
from fanfold.artifacts import data_path, value_at
from fanfold.jobs import Status
from fanfold.recipes.models import Recipe
from fanfold.recipes.strategies import BuiltIn
from fanfold.recipes.wiring import SOURCE_ID_COLUMN


@dataclass(slots=True)
class Item:
    id: str
    place: str
    """Names it in the same way in every run over the same inputs."""
    position: tuple[int, ...]
    key: str | None
    columns: dict[str, Any]
    """Only those that the recipe groups or pairs by."""
    origin: str
    """The place of the input that is reached by following each job's first input."""
    origin_key: str | None
    size: int
    weight: float
    status: Status = Status.COMPLETED
    cause: str | None = None
    """Why it did not complete."""
    fault_type: str | None = None
    """The type of the error, if it was the reading step that could not prepare or arrange it."""
    group: Any = None
    provisional: bool = False
    data_values: dict[str, Any] | None = None
    """The `data.` fields that the recipe groups by."""
    ancestors: frozenset[str] = frozenset()
    """The places of the artifacts behind it that a pairwise step will look for."""
    piece_of: str | None = None
    """The place of the artifact that `unnest` or `split` cut it from."""

    @property
    def whole(self) -> str:
        return self.piece_of or self.place

    def lost_to(self, outcome: Outcome) -> "Item":
        """The item as a step sees it that could not prepare or arrange it."""
        fault_type = outcome.error["type"] if outcome.error else None
        return replace(self, status=outcome.status, cause=cause_of(outcome), fault_type=fault_type)


def cause_of(outcome: Outcome) -> str | None:
    """What first went wrong, however many jobs have failed in its wake."""
    error = outcome.error
    return str(error["details"].get("first_cause") or error["message"]) if error else None


def input_item(
    id: str, name: str, number: int, key: str, columns: dict[str, Any], size: int
) -> Item:
    place = f"{name}/{key}"
    return Item(id, place, (number,), key, columns, place, key, size, max(size, 1))


@dataclass(frozen=True, slots=True)
class Absences:
    """The inputs of a job that did not complete."""

    failed: int = 0
    skipped: int = 0
    cancelled: int = 0
    weight: float = 0.0
    first: Item | None = None
    """The one to name in an error: the first that failed, else the first of all."""

    def plus(self, items: Iterable[Item]) -> "Absences":
        absent = [item for item in items if item.status is not Status.COMPLETED]
        if not absent:
            return self
        statuses = [item.status for item in absent]
        return Absences(
            self.failed + statuses.count(Status.FAILED),
            self.skipped + statuses.count(Status.SKIPPED),
            self.cancelled + statuses.count(Status.CANCELLED),
            self.weight + sum(item.weight for item in absent),
            min(
                [*absent, self.first] if self.first else absent,
                key=lambda item: (item.status is not Status.FAILED, item.position, item.id),
            ),
        )


NONE_ABSENT = Absences()


@dataclass(frozen=True)
class Tracked:
    """The values that the planner must know of each item to place it."""

    columns: Sequence[str]
    data_fields: Sequence[str]

    @classmethod
    def by(cls, recipe: Recipe) -> "Tracked":
        names = sorted(_grouping_names(recipe))
        # A table may have a column that is named like a field of `data`, so all names are columns.
        return cls(names, [name for name in names if data_path(name) is not None])

    def data_values(self, data: Any) -> dict[str, Any] | None:
        return {name: value_at(data, data_path(name) or ()) for name in self.data_fields} or None


def _grouping_names(recipe: Recipe) -> set[str]:
    names = set()
    for step in recipe.steps:
        if step.group_by:
            names.add(step.group_by)
        if step.granularity_strategy == BuiltIn.PAIRWISE_BY_ORIGIN:
            names.add(SOURCE_ID_COLUMN)
        if step.recipe:
            names |= _grouping_names(step.recipe)
    return names


def groups_of(value: Any) -> dict[Hashable, Any]:
    """The groups that a value puts its artifact in, each under a hashable key."""
    if isinstance(value, str):
        return {value: value} if value else {None: None}
    if type(value) is int:  # what the loop would give, several times faster
        return {b"%d" % value: value}
    groups: dict[Hashable, Any] = {}
    for element in value if isinstance(value, list) else [value]:
        if element is None or isinstance(element, str):
            groups[element or None] = element or None
        else:
            label = int(element) if _is_whole(element) else element
            # As bytes, so that 7 is not "7". orjson refuses integers beyond 64 bits.
            groups[json.dumps(label, sort_keys=True).encode()] = label
    return groups or {None: None}


def _is_whole(value: Any) -> bool:
    return isinstance(value, float) and value.is_integer() and abs(value) < 2**53
