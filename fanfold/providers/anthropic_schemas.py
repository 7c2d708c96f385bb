"""Turns a step's output schema into one that Anthropic's structured output takes.

It takes few keywords, and closed objects alone. What is left out here is still checked when the
answer is validated against the step's own schema.
"""

from typing import Any

_KEPT = ("type", "enum", "const", "required", "title", "description")
_WITHOUT_EQUIVALENT = frozenset({"$ref", "allOf", "oneOf", "patternProperties", "prefixItems"})


class _InexpressibleError(Exception):
    pass


def output_format(schema: dict[str, Any]) -> dict[str, Any] | None:
    """None if holding the model to it would rule out the answers that are wanted."""
    try:
        return {"type": "json_schema", "schema": _narrowed(schema)}
    except _InexpressibleError:
        return None


def _narrowed(schema: Any) -> dict[str, Any]:
    if not isinstance(schema, dict) or schema.keys() & _WITHOUT_EQUIVALENT:
        raise _InexpressibleError
    if not schema.keys() & {"type", "enum", "const", "anyOf"}:
        raise _InexpressibleError
    narrowed = {keyword: schema[keyword] for keyword in _KEPT if keyword in schema}
    declared = schema.get("type")
    types = declared if isinstance(declared, list) else [declared]
    if "object" in types:
        properties = schema.get("properties")
        is_open = not properties or schema.get("additionalProperties", False) is not False
        if is_open or not set(schema.get("required", ())) <= set(properties or ()):
            raise _InexpressibleError
        narrowed["properties"] = {name: _narrowed(s) for name, s in schema["properties"].items()}
        narrowed["additionalProperties"] = False
    if "array" in types:
        narrowed["items"] = _narrowed(schema.get("items"))
    if "anyOf" in schema:
        narrowed["anyOf"] = [_narrowed(option) for option in schema["anyOf"]]
    return narrowed
