"""Reads as much of a recipe as makes sense, so that one fault does not hide the next."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from fanfold.recipes.documents import parse_document, read_document, storable_copy
from fanfold.recipes.faults import Location, nearest, quoted, step_place, suggestion
from fanfold.recipes.models import (
    ContextPolicy,
    DependencyPolicy,
    InputRule,
    Recipe,
    RecipePart,
    RetryPolicy,
    Step,
)
from fanfold.recipes.syntax import Parsed, SyntaxFault

MAX_FAULTS = 200
STAND_IN = "(unreadable)"
"""Takes the place of a required name that is missing or at fault."""

_PART_UNDER: dict[str, type[RecipePart]] = {
    "steps": Step,
    "recipe": Recipe,
    "inputs_required": InputRule,
    "context": ContextPolicy,
    "dependency_policy": DependencyPolicy,
    "retry": RetryPolicy,
}
_EXAMPLES = {
    "steps": "[{step_name: ...}]",
    "step_name": '"Summarise"',
    "granularity_strategy": '"per_source_document"',
    "inputs_required": '[{type: "document"}]',
    "type": '"document"',
    "output_type": '"summary"',
}
_WANTED = {
    "model_type": "should be an object of fields",
    "dict_type": "should be an object",
    "list_type": "should be a list",
    "string_type": "should be text in quotes",
    "string_too_short": "should not be empty",
    "too_short": "should not be empty",
}


@dataclass
class Draft:
    """A recipe as it was read. `check_recipe` turns it into one that can run."""

    origin: str
    recipe: Recipe | None
    """The best reading, without the fields at fault. None if there is no reading at all."""
    faults: list[str] = field(default_factory=list)
    unread: set[Location] = field(default_factory=set)
    """The fields that were dropped or stood in for. Later checks keep quiet about these."""


def read_recipe(path: Path) -> Draft:
    return _draft_parsed(lambda: read_document(path), str(path))


def parse_recipe(text: str, origin: str) -> Draft:
    return _draft_parsed(lambda: parse_document(text.encode()), origin)


def _draft_parsed(parse: Callable[[], Parsed], origin: str) -> Draft:
    try:
        parsed = parse()
    except SyntaxFault as fault:
        return Draft(origin, None, [fault.in_file(origin)])
    draft = draft_recipe(parsed.document, origin)
    draft.faults[:0] = [fault.in_file(origin) for fault in parsed.repeated_keys[:MAX_FAULTS]]
    return draft


def draft_recipe(document: object, origin: str) -> Draft:
    """Read parsed JSON, such as a request's. `origin` opens each fault."""
    try:
        fields = storable_copy(document)
    except SyntaxFault as fault:
        return Draft(origin, None, [fault.in_file(origin)])
    if not isinstance(fields, dict):
        wanted = 'a recipe is an object with a list of "steps"'
        return Draft(origin, None, [f"{origin}: {wanted}, not {_shown(fields)}."])
    return _Mender(fields, origin).mend()


class _Mender:
    """Notes each fault and edits it out of the document, until what is left is a recipe."""

    def __init__(self, document: dict[str, Any], origin: str) -> None:
        self._document = document
        self._draft = Draft(origin, None)
        self._guessed: set[Location] = set()

    def mend(self) -> Draft:
        draft = self._draft
        while draft.recipe is None:
            try:
                draft.recipe = Recipe.model_validate(self._document)
            except ValidationError as invalid:
                errors = invalid.errors(include_url=False)
                # Unknown fields go first: a misspelt one is often the one that is "missing".
                unknown = [error for error in errors if error["type"] == "extra_forbidden"]
                for error in unknown or errors:
                    if len(draft.faults) == MAX_FAULTS:
                        draft.faults.append(f"{draft.origin}: more faults follow these.")
                        return draft
                    if unknown:
                        self._rename_or_drop(error["loc"])
                    else:
                        self._replace(error)
        return draft

    def _rename_or_drop(self, location: Location) -> None:
        holder, name = self._value_at(location[:-1]), str(location[-1])
        known = _part_at(location[:-1]).model_fields
        free = [candidate for candidate in known if candidate not in holder]
        meant = _meant_field(name, free)
        advice = f"Did you mean {quoted(meant)}?" if meant else _where_it_belongs(name, location)
        advice = advice or suggestion(name, known)
        self._note(location, f"no field {self._field_name(location)}. {advice}")
        value = holder.pop(name)
        if meant:
            # The guess may be wrong, and then it is no fault that the value does not suit it.
            holder[meant] = value
            self._guessed.add((*location[:-1], meant))

    def _replace(self, error: ErrorDetails) -> None:
        location = error["loc"]
        if location not in self._guessed:
            self._note(location, f"{self._field_name(location)} {_complaint(error)}")
        self._draft.unread.add(location)
        holder, key = self._value_at(location[:-1]), location[-1]
        if isinstance(key, int):
            holder[key] = _stand_in(str(location[-2]))[0]
        elif _part_at(location[:-1]).model_fields[key].is_required():
            holder[key] = _stand_in(key)
        else:
            del holder[key]

    def _note(self, location: Location, message: str) -> None:
        place = self._draft.origin
        for end in _step_ends(location):
            step = self._value_at(location[:end])
            name = step.get("step_name") if isinstance(step, dict) else None
            place = step_place(place, int(location[end - 1]), None if name == STAND_IN else name)
        self._draft.faults.append(f"{place}: {message}")

    def _field_name(self, location: Location) -> str:
        within_step = location[max(_step_ends(location), default=0) :]
        parts = (f"[{key}]" if isinstance(key, int) else f".{key}" for key in within_step)
        return quoted("".join(parts)[1:]) if within_step else "the step"

    def _value_at(self, location: Location) -> Any:
        value: Any = self._document
        for key in location:
            value = value[key]
        return value


def _step_ends(location: Location) -> list[int]:
    """The lengths of those beginnings of `location` that are the location of a step."""
    return [index + 2 for index, key in enumerate(location[:-1]) if key == "steps"]


def _part_at(location: Location) -> type[RecipePart]:
    names = [key for key in location if isinstance(key, str)]
    return _PART_UNDER[names[-1]] if names else Recipe


def _meant_field(name: str, free: list[str]) -> str | None:
    """The field that `name` misspells, or shortens as "strategy" does."""
    shortened = [candidate for candidate in free if name in candidate.split("_")]
    return nearest(name, free, likeness=0.75) or next(iter(shortened), None)


def _where_it_belongs(name: str, location: Location) -> str | None:
    holder = _part_at(location[:-1])
    if holder is not Step:
        return "It belongs directly in a step." if name in Step.model_fields else None
    for section in ("context", "dependency_policy", "retry"):
        if name in _PART_UNDER[section].model_fields:
            return f"It belongs inside {quoted(section)}."
    return None


def _stand_in(name: str) -> Any:
    if part := _PART_UNDER.get(name):
        required = [key for key, about in part.model_fields.items() if about.is_required()]
        return [{key: _stand_in(key) for key in required}]
    return STAND_IN


def _complaint(error: ErrorDetails) -> str:
    kind, given, name = error["type"], error["input"], str(error["loc"][-1])
    example = f" For example, {name}: {_EXAMPLES[name]}." if name in _EXAMPLES else ""
    if kind == "missing":
        return f"is missing.{example}"
    if kind == "literal_error" and isinstance(given, str):
        choices = re.findall(r"'(\w+)'", error["ctx"]["expected"])
        return f"cannot be {quoted(given)}. {suggestion(given, choices)}"
    wanted = _WANTED.get(kind) or error["msg"].partition(" ")[2].partition(", unable")[0]
    if kind.endswith(("too_short", "too_long")):
        return f"{wanted.partition(' after validation')[0]}."
    if error["loc"][-2:-1] == ("inputs_required",) and isinstance(given, str):
        return f"{wanted}. Write {{type: {quoted(given)}}}."
    return f"{wanted}, not {_shown(given)}.{example if kind == 'list_type' else ''}"


def _shown(value: object) -> str:
    if isinstance(value, list):
        return "a list"
    return "an object" if isinstance(value, dict) else quoted(value)
