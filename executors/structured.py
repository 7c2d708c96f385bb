"""Answers that must follow a step's `output_schema`."""

import re
from typing import Any

import orjson
from jsonschema import Draft202012Validator
from jsonschema.exceptions import best_match
from jsonschema.validators import validator_for
from referencing import Registry

from fanfold.inputs import MAX_NESTING_LEVELS
from fanfold.providers.chat import Message
from fanfold.text import storable_json

FAULT_CHARACTERS = 400

_FENCED = re.compile(r"```(?:json)?\s*(.*?)```", re.DOTALL | re.IGNORECASE)


class SchemaFaultError(Exception):
    """Says what is wrong with an answer, in words that the model is shown."""


class OutputSchema:
    def __init__(self, schema: dict[str, Any]) -> None:
        # An empty registry, because the default one would fetch any URL that the schema names.
        self._validator = validator_for(schema, Draft202012Validator)(schema, registry=Registry())
        self._takes_plain_text = schema.get("type") == "string" or "enum" in schema
        self._instruction = (
            f"Reply with JSON alone, in this schema: {orjson.dumps(schema).decode()}"
        )

    def instruct(self, messages: list[Message]) -> list[Message]:
        """Some servers take a schema and ignore it, so the model is told of it too."""
        *system, user = messages
        content = "\n\n".join([*(message["content"] for message in system), self._instruction])
        return [{"role": "system", "content": content}, user]

    def parse(self, answer: str) -> Any:
        data = self._read(answer.strip())
        if _depth(data) > MAX_NESTING_LEVELS:
            raise SchemaFaultError(f"it is nested more than {MAX_NESTING_LEVELS} levels deep")
        if fault := best_match(self._validator.iter_errors(data)):
            raise SchemaFaultError(f"at {fault.json_path}, {fault.message[-FAULT_CHARACTERS:]}")
        return storable_json(data)

    def _read(self, answer: str) -> Any:
        try:
            return orjson.loads(answer)
        except orjson.JSONDecodeError as error:
            fenced = _FENCED.findall(answer)
            if len(fenced) == 1:
                return self._read(fenced[0].strip())
            if self._takes_plain_text:
                return answer
            raise SchemaFaultError(f"it is not JSON: {error}") from error


def _depth(data: Any) -> int:
    depth, level = 0, [data]
    while level := [value for value in level if isinstance(value, dict | list)]:
        depth += 1
        level = [item for v in level for item in (v.values() if isinstance(v, dict) else v)]
    return depth
