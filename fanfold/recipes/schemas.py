"""Checks a step's `output_schema`, and tells what it promises."""

from collections.abc import Iterator
from typing import Any

from jsonschema import Draft202012Validator
from jsonschema.validators import validator_for
from referencing import Registry
from referencing.exceptions import Unresolvable
from referencing.jsonschema import DRAFT202012

from fanfold.recipes.faults import quoted, suggestion

_TYPES = ("array", "boolean", "integer", "null", "number", "object", "string")
_REFERENCE_KEYWORDS = ("$ref", "$dynamicRef", "$recursiveRef")
_OTHER_SOURCES_OF_FIELDS = ("$ref", "allOf", "anyOf", "oneOf", "then", "patternProperties")


def schema_faults(schema: dict[str, Any]) -> list[str]:
    faults = list(dict.fromkeys(_syntax_faults(schema)))
    is_well_formed = not faults
    for target in dict.fromkeys(_references(schema)):
        if not target.startswith("#"):
            faults.append(
                f'"output_schema" refers to {quoted(target)}, and a recipe cannot name a URL or '
                'a file. Copy that schema into "$defs".'
            )
        elif is_well_formed and not _resolves(target, schema):
            faults.append(f'"output_schema" has nothing at {quoted(target)}. Check the "$ref".')
    return faults


def _syntax_faults(schema: dict[str, Any]) -> Iterator[str]:
    try:
        dialect = validator_for(schema, default=Draft202012Validator)
    except (AttributeError, TypeError, ValueError):
        yield '"output_schema.$schema" names no version of JSON Schema. Remove it.'
        return
    checker = dialect(dialect.META_SCHEMA, format_checker=dialect.FORMAT_CHECKER)
    for error in checker.iter_errors(schema):
        place = quoted(".".join(map(str, ["output_schema", *error.absolute_path])))
        if list(error.absolute_path)[-1:] == ["type"] and error.validator == "anyOf":
            given = str(error.instance)
            yield f"{place} cannot be {quoted(given)}. {suggestion(given, _TYPES)}"
        else:
            yield f"{place} is not valid JSON Schema: {error.message[:200]}."


def _references(value: object) -> Iterator[str]:
    if isinstance(value, list):
        for item in value:
            yield from _references(item)
    elif isinstance(value, dict):
        for key, item in value.items():
            if key in _REFERENCE_KEYWORDS and isinstance(item, str):
                yield item
            yield from _references(item)


def _resolves(target: str, schema: dict[str, Any]) -> bool:
    registry: Registry[Any] = Registry()  # an empty one fetches nothing
    try:
        found = registry.resolver_with_root(DRAFT202012.create_resource(schema)).lookup(target)
    except (Unresolvable, AttributeError, TypeError, ValueError):
        return False
    return isinstance(found.contents, dict | bool)


def promised_fields(schema: object) -> dict[str, Any] | None:
    """The schema of each field of an answer. None if the schema leaves its fields open."""
    if not isinstance(schema, dict) or any(key in schema for key in _OTHER_SOURCES_OF_FIELDS):
        return None
    properties = schema.get("properties")
    if isinstance(properties, dict):
        return properties
    return None if may_be(schema, "object") else {}


def may_be(schema: object, json_type: str) -> bool:
    declared = schema.get("type") if isinstance(schema, dict) else None
    if isinstance(declared, list):
        return json_type in declared
    return declared == json_type or declared not in _TYPES
