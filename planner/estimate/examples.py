"""Makes up the data of a structured answer, so that the steps which read it can be rehearsed."""

from typing import Any

from fanfold.artifacts import value_at
from planner.estimate.guesses import filler

ASSUMED_ELEMENTS = 10
"""In a list whose schema sets no `maxItems`."""
MOST_VALUES = 2000
MOST_LEVELS = 8


class Example:
    """The least that a schema allows if `tokens` is 0, and otherwise the most.

    Any one field may take up a whole answer, so each is as long as that. Examples with
    different `serial` numbers differ wherever they can, and so fall into different groups.
    """

    def __init__(self, schema: dict[str, Any], tokens: int, serial: int) -> None:
        self._root = schema
        self._values_left = MOST_VALUES
        self.data = self._value(schema, tokens, serial, MOST_LEVELS)

    def _value(self, schema: Any, tokens: int, serial: int, levels: int) -> Any:
        self._values_left -= 1
        if not levels or self._values_left < 0:
            return None
        schema = schema if isinstance(schema, dict) else {}
        if (meant := self._meant_by(schema)) is not None:
            return self._value(meant, tokens, serial, levels - 1)
        if choices := [schema["const"]] if "const" in schema else schema.get("enum"):
            return choices[serial % len(choices)]
        match _type_of(schema):
            case "object":
                fields = schema.get("properties", {}).items()
                return {name: self._value(s, tokens, serial, levels - 1) for name, s in fields}
            case "array":
                return self._elements(schema, tokens, serial, levels - 1)
            case "integer" | "number":
                return _number(schema, serial)
            case "boolean":
                return bool(serial % 2)
        text = filler(min(tokens, int(schema.get("maxLength", tokens))))
        return f"{serial:x}{text}" if tokens else text

    def _elements(self, schema: dict[str, Any], tokens: int, serial: int, levels: int) -> list[Any]:
        count = least = schema.get("minItems", 0)
        if tokens:
            count = min(schema.get("maxItems", max(least, ASSUMED_ELEMENTS)), tokens)
        count = min(int(count), self._values_left)
        serials = range(serial * count, (serial + 1) * count) if tokens else [0] * count
        return [self._value(schema.get("items"), tokens // count, n, levels) for n in serials]

    def _meant_by(self, schema: dict[str, Any]) -> Any:
        """The schema that this one only points to, if it does."""
        if reference := schema.get("$ref"):
            return value_at(self._root, reference.split("/")[1:])
        if "type" in schema or "properties" in schema:
            return None
        options = schema.get("anyOf") or schema.get("oneOf") or schema.get("allOf") or ()
        return next((option for option in options if option != {"type": "null"}), None)


def _type_of(schema: dict[str, Any]) -> Any:
    stated = schema.get("type")
    if isinstance(stated, list):
        return next((name for name in stated if name != "null"), None)
    implied = "object" if "properties" in schema else "array" if "items" in schema else None
    return stated or implied


def _number(schema: dict[str, Any], serial: int) -> int:
    least = int(schema.get("minimum", 1))
    if "maximum" in schema:
        serial %= max(1, int(schema["maximum"]) - least + 1)
    return least + serial
