"""An artifact is an input document, a piece of one, or a result."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

T = TypeVar("T")


@dataclass
class Artifact:
    id: str
    key: str | None = None
    text: str | None = None
    data: Any = None
    model: str | None = None
    fields: dict[str, Any] = field(default_factory=dict)
    """Its columns, without the one that holds `text`."""
    text_field: str | None = None
    """The column that `text` was read from."""
    type: str = "document"
    coverage: float = 1.0
    """The share of the source text that a model read on the way here."""
    weight: float = 1.0
    """How many characters of input it stands for."""
    source_ids: Sequence[str] = ()

    @property
    def size(self) -> int:
        """Roughly how many characters it has."""
        return len(self.text or "") + (len(str(self.fields)) if self.fields else 0)


def common_ground(sources: Sequence[Artifact]) -> tuple[str | None, dict[str, Any]]:
    """The key and the columns that a result inherits: those on which all its sources agree."""
    if len(sources) > 1:
        return shared_value(doc.key for doc in sources), shared_fields([d.fields for d in sources])
    return (sources[0].key, sources[0].fields) if sources else (None, {})


def shared_fields(rows: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """The columns on which all rows agree."""
    first, *others = rows
    return {
        name: value
        for name, value in first.items()
        if all(name in other and other[name] == value for other in others)
    }


def shared_value(values: Iterable[T]) -> T | None:
    """The value on which all agree, if there is one."""
    first, *others = values
    return first if all(other == first for other in others) else None


def data_path(name: str | None) -> list[str] | None:
    """The keys that lead to `data.a.b` in a structured result; None if it can only be a column."""
    return name.split(".")[1:] if name and name.partition(".")[0] == "data" else None


def value_at(data: Any, path: Sequence[str]) -> Any:
    for key in path:
        data = data.get(key) if isinstance(data, dict) else None
    return data
