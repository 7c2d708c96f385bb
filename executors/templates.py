"""A run's templates and schemas, each compiled when a step first needs it."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from executors.structured import OutputSchema
from fanfold.artifacts import Artifact
from fanfold.providers.chat import Message
from fanfold.recipes.prompts import Condition, Payload, Prompt
from fanfold.runs import RunSpec, StepPath


class Templates:
    def __init__(self, spec: RunSpec) -> None:
        self._spec = spec
        self.prompt = cache(self._compile_prompt)
        self.payload = cache(self._compile_payload)
        self.condition = cache(self._compile_condition)
        self.output_schema = cache(self._compile_schema)

    def messages(self, path: StepPath, docs: Sequence[Artifact], group: Any) -> list[Message]:
        messages, schema = self.prompt(path).render(docs, group), self.output_schema(path)
        return schema.instruct(messages) if schema else messages

    def _compile_prompt(self, path: StepPath) -> Prompt:
        return Prompt(self._spec.step(path), self._spec.params, self._spec.preamble)

    def _compile_payload(self, path: StepPath) -> Payload:
        return Payload(self._spec.step(path), self._spec.params)

    def _compile_condition(self, path: StepPath) -> Condition | None:
        where = self._spec.step(path).where
        return Condition(where, self._spec.params) if where else None

    def _compile_schema(self, path: StepPath) -> OutputSchema | None:
        schema = self._spec.step(path).output_schema
        return None if schema is None else OutputSchema(schema)
