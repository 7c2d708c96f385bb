"""What the artifacts that reach a step can hold, as far as can be told before a run."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from fanfold.recipes.faults import quoted, suggestion
from fanfold.recipes.schemas import may_be, promised_fields


@dataclass(frozen=True)
class Shape:
    """The default is a shape about which nothing is known, so that nothing is missing from it."""

    columns: frozenset[str] | None = None
    has_text: bool = True
    text_fields: frozenset[str] = frozenset()
    schemas: tuple[Any, ...] = ({},)
    """The schemas that `data` may follow. Empty if there is no `data`."""

    @classmethod
    def any_of(cls, shapes: Sequence["Shape"]) -> "Shape":
        if not shapes:
            return cls()
        known = [shape.columns for shape in shapes if shape.columns is not None]
        schemas = {id(schema): schema for shape in shapes for schema in shape.schemas}
        return cls(
            columns=frozenset().union(*known) if len(known) == len(shapes) else None,
            has_text=any(shape.has_text for shape in shapes),
            text_fields=frozenset().union(*(shape.text_fields for shape in shapes)),
            schemas=tuple(schemas.values()),
        )

    def unnested(self, field: str) -> "Shape":
        path = self.data_path(field)
        schemas = self.schemas
        if path is not None:
            schemas = tuple(_with_one_element(schema, path) for schema in schemas)
        return replace(self, has_text=True, schemas=schemas)

    def has_column(self, name: str) -> bool:
        return _is_among(name, self.columns or frozenset())

    def data_path(self, field: str) -> list[str] | None:
        """The names after `data` in a `group_by` or `unnest`. None if it names a column."""
        first, *rest = field.split(".")
        return rest if first == "data" and not self.has_column(field) else None

    # Each method below says what is wrong with asking for something, or None if nothing is.

    def field_fault(self, field: str) -> str | None:
        if (path := self.data_path(field)) is not None:
            return self.data_fault(path)
        if _is_among(field, self.text_fields):
            return f"{quoted(field)} is the input's text, not one of its columns. Name another."
        return self.column_fault(field)

    def list_fault(self, field: str) -> str | None:
        path = self.data_path(field)
        if path is None or any(may_be(schema, "array") for schema in self._schemas_at(path)):
            return None
        return f'{quoted(field)} is not a list in its "output_schema". Name a field that is.'

    def text_fault(self) -> str | None:
        if self.has_text:
            return None
        columns = suggestion("text", self.columns or ())
        return f"the input has no text column. Name one with --text-field. {columns}".rstrip()

    def column_fault(self, name: str) -> str | None:
        if self.columns is None or self.has_column(name) or _is_among(name, self.text_fields):
            return None
        if any(name in (promised_fields(schema) or ()) for schema in self.schemas):
            advice = f"Did you mean {quoted(f'data.{name}')}?"
        else:
            advice = suggestion(name, self.columns | self.text_fields, "The input has no columns.")
        return f"no column {quoted(name)}. {advice}"

    def data_fault(self, path: Sequence[str]) -> str | None:
        if not self.schemas:
            return 'its inputs have no "data". Give the step that makes them an "output_schema".'
        for depth, name in enumerate(path):
            if not self._schemas_at(path[: depth + 1]):
                holders = self._schemas_at(path[:depth])
                known = {field for schema in holders for field in promised_fields(schema) or ()}
                advice = suggestion(name, known, 'Add it to the "properties".')
                return f'no field {quoted(name)} in the "output_schema" of its inputs. {advice}'
        return None

    def _schemas_at(self, path: Sequence[str]) -> list[Any]:
        schemas = list(self.schemas)
        for name in path:
            promises = [promised_fields(schema) for schema in schemas]
            if None in promises:
                return [{}]
            schemas = [fields[name] for fields in promises if fields and name in fields]
        return schemas


def _is_among(name: str, names: frozenset[str]) -> bool:
    return name.casefold() in map(str.casefold, names)


def _with_one_element(schema: Any, path: Sequence[str]) -> Any:
    """The schema after the list at `path` is replaced by one of its elements."""
    if not path:
        return schema.get("items", {}) if isinstance(schema, dict) else {}
    fields = promised_fields(schema)
    if not fields or path[0] not in fields:
        return schema
    return {"properties": fields | {path[0]: _with_one_element(fields[path[0]], path[1:])}}
