"""How values look from inside a template: what a dot finds, and how each prints."""

import json
from typing import Any

from jinja2 import StrictUndefined, TemplateRuntimeError, Undefined

from fanfold.artifacts import Artifact
from fanfold.recipes.allowance import paid_for, spend
from fanfold.recipes.faults import quoted, suggestion

ARTIFACT_PARTS = ("key", "text", "data", "model", "fields")
MAX_JSON_INDENT = 16

_NO_TEXT = "this input has no text. Name its text column with --text-field, or use its columns"


class Columns(dict[str, Any]):
    """`doc.fields`. It also answers to other letter cases, and for the text column."""

    def __init__(self, artifact: Artifact) -> None:
        super().__init__(artifact.fields)
        self._artifact = artifact

    def __missing__(self, name: object) -> Any:
        return _column(self._artifact, str(name))

    def __contains__(self, name: object) -> bool:
        return not isinstance(self[str(name)], Undefined)


class Doc:
    """An artifact, showing a template nothing but its five parts and its columns."""

    __slots__ = ("artifact",)

    def __init__(self, artifact: Artifact) -> None:
        self.artifact = artifact

    def find(self, name: str) -> Any:
        artifact = self.artifact
        if name == "text":
            return StrictUndefined(_NO_TEXT) if artifact.text is None else artifact.text
        if name == "fields":
            return Columns(artifact)
        if name not in ARTIFACT_PARTS:
            return _column(artifact, name)
        if (part := getattr(artifact, name)) is not None:
            return part
        # No model made a row of a table of cars, so there `doc.model` can only mean the column.
        column = _column(artifact, name)
        return None if isinstance(column, Undefined) else column

    def __str__(self) -> str:
        return paid_for(str(self.find("text")))

    def __repr__(self) -> str:
        return "<doc>"


def _column(artifact: Artifact, name: str) -> Any:
    if name in artifact.fields:
        return artifact.fields[name]
    folded = name.casefold()
    for column, value in artifact.fields.items():
        if column.casefold() == folded:
            return value
    if artifact.text_field and artifact.text_field.casefold() == folded:
        return Doc(artifact).find("text")
    return Missing(obj=artifact.fields, name=name, hint="column")


class Missing(StrictUndefined):
    """A key that is not there. It is worded only if used, since `default` usually absorbs it."""

    __slots__ = ()

    @property
    def _undefined_message(self) -> str:
        name, holder = str(self._undefined_name), self._undefined_obj
        if isinstance(holder, dict):
            advice = suggestion(name, map(str, holder))
            return f"no {self._undefined_hint} {quoted(name)}. {advice}".rstrip()
        kind = "null" if holder is None else f"a {type(holder).__name__}"
        return f"{kind} has no {quoted(self._undefined_name)}"


def as_text(value: object) -> str:
    if isinstance(value, str):
        return value
    if value is None:
        return ""
    if isinstance(value, Doc | Undefined | int | float):
        return str(value)
    return as_json(value)


def as_json(value: object, indent: int | None = None) -> str:
    if indent is None:
        return json.dumps(value, ensure_ascii=False, default=_jsonable)
    if not isinstance(indent, int) or indent > MAX_JSON_INDENT:
        raise TemplateRuntimeError(f"tojson indents by a number, at most {MAX_JSON_INDENT}")
    # Indenting deep values multiplies their size, so each piece is paid for as it comes.
    encoder = json.JSONEncoder(ensure_ascii=False, default=_jsonable, indent=indent)
    return "".join(map(paid_for, encoder.iterencode(value)))


def _jsonable(value: object) -> object:
    if isinstance(value, Doc):
        return paid_for({part: getattr(value.artifact, part) for part in ARTIFACT_PARTS})
    if isinstance(value, Undefined):
        return str(value)
    raise TemplateRuntimeError(f"a {type(value).__name__} cannot be printed")


def printed(value: object) -> str:
    text = as_text(value)
    spend(len(text))
    return text
