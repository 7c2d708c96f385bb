"""An artifact is an input document, a piece of one, or a result."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(slots=True)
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
