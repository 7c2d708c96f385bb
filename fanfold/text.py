"""Makes any text storable. Postgres can hold neither NUL nor half of a surrogate pair."""

import re
from typing import Any

_SURROGATE = re.compile("[\ud800-\udfff]")
_VISIBLE_NUL = "\N{SYMBOL FOR NULL}"


def storable_text(text: str) -> str:
    text = text.replace("\0", _VISIBLE_NUL)
    return text if text.isascii() else _SURROGATE.sub("\N{REPLACEMENT CHARACTER}", text)


def storable_json(value: Any) -> Any:
    if isinstance(value, str):
        return storable_text(value)
    if isinstance(value, dict):
        return {storable_text(key): storable_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [storable_json(item) for item in value]
    return value
