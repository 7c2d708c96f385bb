"""The places in an artifact that a template can print: its text, a column, a field of its data."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from fanfold.artifacts import Artifact, value_at
from fanfold.recipes.template_values import as_text

Path = tuple[str | None, ...]
"""Keys of nested objects. None stands for the elements of a list."""


@dataclass(frozen=True)
class Slot:
    part: Literal["text", "key", "model", "fields", "data"]
    path: Path = ()
    blank_element: Any = field(default=None, compare=False)
    """If the path leads into a list: the shape that a template expects of its elements."""

    @property
    def keys(self) -> list[str]:
        """The path as far as its first list. A list is read, and replaced, as a whole."""
        end = self.path.index(None) if None in self.path else None
        return [key for key in self.path[:end] if key is not None]

    @property
    def label(self) -> str:
        return ".".join(self.keys) or self.part

    def read(self, doc: Artifact) -> str:
        value = value_at(getattr(doc, self.part), self.keys)
        if None not in self.path or not isinstance(value, list):
            return as_text(value)
        return "\n".join(map(self._element_text, value))

    def write(self, doc: Artifact, text: str) -> Artifact:
        value = [self._element(text)] if None in self.path else text
        return replace(doc, **{self.part: _with(getattr(doc, self.part), self.keys, value)})

    def inner(self, docs: Sequence[Artifact]) -> list["Slot"]:
        """The slots one level further in: the fields of objects, or the elements of lists."""
        values = [v for doc in docs for v in _found(getattr(doc, self.part), self.path)]
        objects = [value for value in values if isinstance(value, dict)]
        slots = []
        for key in dict.fromkeys(key for value in objects for key in value):
            slot = replace(self, path=(*self.path, key))
            slots.append(slot.or_its_elements([value.get(key) for value in objects]))
        return slots

    def or_its_elements(self, values: Sequence[Any]) -> "Slot":
        """Where the values are lists, text must come in a list too."""
        lists = [value for value in values if isinstance(value, list)]
        if not lists:
            return self
        example = next((value[0] for value in lists if value), None)
        blank = self.blank_element if None in self.path else emptied(example)
        return Slot(self.part, (*self.path, None), blank)

    @property
    def _within_element(self) -> Path:
        return self.path[len(self.keys) + 1 :]

    def _element(self, text: str) -> Any:
        return _with(self.blank_element, self._within_element, text)

    def _element_text(self, element: Any) -> str:
        """What `write` put there, or else all of the element."""
        text = as_text(next(iter(_found(element, self._within_element)), None))
        return text if element == self._element(text) else as_text(element)


def slots_of(docs: Sequence[Artifact]) -> list[Slot]:
    """The outermost ones."""
    slots = [Slot("key"), Slot("model")]
    if any(doc.text is not None for doc in docs):
        slots.append(Slot("text"))
    slots += Slot("fields").inner(docs) + Slot("data").inner(docs)
    if others := [doc.data for doc in docs if not isinstance(doc.data, dict | None)]:
        slots.append(Slot("data").or_its_elements(others))
    return slots


def emptied(value: Any) -> Any:
    """A value of the same shape that prints as nothing, so a template can still walk it."""
    if isinstance(value, dict):
        return {name: emptied(item) for name, item in value.items()}
    return [] if isinstance(value, list) else "" if isinstance(value, str) else None


def _found(value: Any, path: Path) -> list[Any]:
    if not path:
        return [value]
    if path[0] is None:
        inside = value if isinstance(value, list) else []
    else:
        inside = [value[path[0]]] if isinstance(value, dict) and path[0] in value else []
    return [found for item in inside for found in _found(item, path[1:])]


def _with(holder: Any, path: Sequence[str | None], value: Any) -> Any:
    if not path:
        return value
    if path[0] is None:
        return [_with(None, path[1:], value)]
    others = holder if isinstance(holder, dict) else {}
    return {**others, path[0]: _with(others.get(path[0]), path[1:], value)}
