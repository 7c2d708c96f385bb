"""Turns a step's output schema into the `response_format` of a request."""

from typing import Any

# Strict mode answers 400 to a keyword that it does not know, so this is a list of the safe ones.
_STRICT_KEYWORDS = frozenset(
    {"type", "properties", "required", "additionalProperties", "items", "anyOf", "enum", "const"}
    | {"$ref", "$defs", "title", "description"}
)


def response_format(schema: dict[str, Any]) -> dict[str, Any]:
    strict = schema.get("type") == "object" and "anyOf" not in schema and _is_closed(schema)
    return {
        "type": "json_schema",
        "json_schema": {"name": "answer", "schema": schema, "strict": strict},
    }


def _is_closed(schema: Any) -> bool:
    """Whether every value has a type, and every object requires all its properties and no more."""
    if not isinstance(schema, dict) or not schema.keys() <= _STRICT_KEYWORDS:
        return False
    if not schema.keys() & {"type", "anyOf", "$ref"}:
        return False
    declared = schema.get("type")
    types = declared if isinstance(declared, list) else [declared]
    properties = schema.get("properties", {})
    if "object" in types and (
        schema.get("additionalProperties") is not False
        or set(schema.get("required", [])) != set(properties)
    ):
        return False
    inner = [*properties.values(), *schema.get("$defs", {}).values(), *schema.get("anyOf", [])]
    if "array" in types:
        inner.append(schema.get("items"))
    return all(map(_is_closed, inner))
