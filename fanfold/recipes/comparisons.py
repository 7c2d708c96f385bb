"""Comparisons in templates.

A CSV cell is text, so `doc.rating == 5` would hold for no row, and say nothing. Text that spells
a number is therefore compared with a number by its value.
"""

import operator
import re
from collections.abc import Callable
from typing import Any

from fanfold.recipes.allowance import spend

Comparison = Callable[[Any, Any], bool]

_NUMBER = re.compile(r"[-+]?[0-9]{1,100}(\.[0-9]+)?")


def _like(other: object, value: Any) -> Any:
    if type(other) in (int, float) and isinstance(value, str) and _NUMBER.fullmatch(value):
        return float(value) if "." in value else int(value)
    return value


def _by_value(compare: Comparison) -> Comparison:
    return lambda left, right: compare(_like(right, left), _like(left, right))


_equal = _by_value(operator.eq)


def _is_in(value: object, container: Any) -> bool:
    if isinstance(container, list | tuple):
        return any(spend(0) and _equal(value, item) for item in container)
    return value in container


# By the names that Jinja's parser gives them.
_COMPARISONS: dict[str, Comparison] = {
    "eq": _equal,
    "ne": _by_value(operator.ne),
    "lt": _by_value(operator.lt),
    "lteq": _by_value(operator.le),
    "gt": _by_value(operator.gt),
    "gteq": _by_value(operator.ge),
    "in": _is_in,
    "notin": lambda value, container: not _is_in(value, container),
}
_TEST_NAMES = {
    "eq": ("==", "eq", "equalto"),
    "ne": ("!=", "ne"),
    "lt": ("<", "lt", "lessthan"),
    "lteq": ("<=", "le"),
    "gt": (">", "gt", "greaterthan"),
    "gteq": (">=", "ge"),
    "in": ("in",),
}


def comparison_tests() -> dict[str, Comparison]:
    """The same comparisons, as `selectattr("rating", "==", 5)` names them."""
    return {name: _COMPARISONS[kind] for kind, names in _TEST_NAMES.items() for name in names}


def compared(left: object, *chain: tuple[str, object]) -> bool:
    for kind, right in chain:
        spend(1)
        if not _COMPARISONS[kind](left, right):
            return False
        left = right
    return True
