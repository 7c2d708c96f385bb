"""The places in an artifact that a template can print: its text, a column, a field of its data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

from fanfold.artifacts import Artifact
from fanfold.recipes.template_values import as_text


@dataclass(frozen=True)
class Slot:
    part: Literal["text", "key", "model", "fields", "data"]
    name: str | None = None
    holds_list: bool = False

    @property
    def label(self) -> str:
        return self.name or self.part

    def read(self, doc: Artifact) -> str:
        value = getattr(doc, self.part)
        if self.name is not None:
            value = value.get(self.name) if isinstance(value, dict) else None
        return as_text(value)

    def write(self, doc: Artifact, text: str) -> Artifact:
        value: Any = [text] if self.holds_list else text
        if self.name is not None:
            others = getattr(doc, self.part)
            value = {**(others if isinstance(others, dict) else {}), self.name: value}
        return replace(doc, **{self.part: value})


def slots_of(docs: Sequence[Artifact]) -> list[Slot]:
    slots = [Slot("key"), Slot("model")]
    if any(doc.text is not None for doc in docs):
        slots.append(Slot("text"))
    slots += _named("fields", (doc.fields for doc in docs))
    slots += _named("data", (doc.data for doc in docs if isinstance(doc.data, dict)))
    for doc in docs:
        if doc.data is not None and not isinstance(doc.data, dict):
            return [*slots, Slot("data", holds_list=isinstance(doc.data, list))]
    return slots


def _named(part: Literal["fields", "data"], rows: Iterable[dict[str, Any]]) -> list[Slot]:
    holds_list: dict[str, bool] = {}
    for row in rows:
        for name, value in row.items():
            holds_list[name] = holds_list.get(name, False) or isinstance(value, list)
    return [Slot(part, name, is_list) for name, is_list in holds_list.items()]


def emptied(value: Any) -> Any:
    """A value of the same shape that prints as nothing, so a template can still walk it."""
    if isinstance(value, dict):
        return {name: emptied(item) for name, item in value.items()}
    return [] if isinstance(value, list) else "" if isinstance(value, str) else None
