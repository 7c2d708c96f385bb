"""Turns whatever a file holds into plain JSON values that orjson and Postgres both accept."""

import base64
import datetime
import math
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import orjson

from fanfold.inputs.limits import MAX_NESTING_LEVELS, too_deep, too_large
from fanfold.text import storable_text

INTEGER_LIMIT = 2**63


def plain_fields(values: dict[Any, Any], place: str) -> dict[str, Any]:
    fields = values.copy()
    for name, value in values.items():
        # This runs for every cell of every row, so the commonest values skip the call.
        if type(value) is str:
            if value.isascii() and "\0" not in value:
                continue
        elif type(value) is int and abs(value) < INTEGER_LIMIT:
            continue
        fields[name] = plain_value(value, place)
    return fields


def plain_value(value: Any, place: str, level: int = 1) -> Any:
    if isinstance(value, str):
        if "\0" not in value and (value.isascii() or _is_whole_unicode(value)):
            return value
        return storable_text(value)
    if isinstance(value, int):
        return value if -INTEGER_LIMIT <= value < INTEGER_LIMIT else str(value)
    if value is None:
        return None
    if isinstance(value, float):
        return value if math.isfinite(value) else _non_finite(value)
    if not isinstance(value, list | tuple | Mapping):
        return _plain_scalar(value, place)
    if level > MAX_NESTING_LEVELS:
        raise too_deep(place)
    if isinstance(value, Mapping):
        return {
            storable_text(str(name)): plain_value(item, place, level + 1)
            for name, item in value.items()
        }
    return [plain_value(item, place, level + 1) for item in value]


def as_text(value: Any) -> str:
    """Write a plain value as a person would type it."""
    if isinstance(value, str):
        return value
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return orjson.dumps(value).decode()


def require_size(values: dict[Any, Any], place: str, max_bytes: int) -> None:
    """Hold a row to the size limit where it has no line of text to measure."""
    if len(orjson.dumps(plain_value(values, place, level=0))) > max_bytes:
        raise too_large(place, max_bytes)


def _is_whole_unicode(text: str) -> bool:
    # Encoding finds half a surrogate pair several times faster than searching for it does.
    try:
        text.encode()
    except UnicodeEncodeError:
        return False
    return True


def _non_finite(value: float) -> str | None:
    if math.isnan(value):
        return None  # Data frames write NaN for a missing value.
    return "Infinity" if value > 0 else "-Infinity"


def _plain_scalar(value: object, place: str) -> Any:
    match value:
        case datetime.date() | datetime.time():
            return value.isoformat()
        case datetime.timedelta():
            sign = "-" if value.days < 0 else ""
            return f"{sign}PT{as_text(abs(value).total_seconds())}S"
        case Decimal() if not value.is_finite():
            return _non_finite(float(value))
        case Decimal() if value == value.to_integral_value():
            return plain_value(int(value), place)
        case Decimal():
            return float(value) if Decimal(repr(float(value))) == value else str(value)
        case bytes():
            try:
                return storable_text(value.decode())
            except UnicodeDecodeError:
                return "base64:" + base64.b64encode(value).decode()
        case _:
            return storable_text(str(value))
