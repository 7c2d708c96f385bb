"""What every format's reader is given, and what it yields."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from fanfold.inputs.columns import Columns
from fanfold.text import storable_text

Record = tuple[str, dict[Any, Any]]
"""Where a row is, in the words of an error message, and its values under their columns."""


@dataclass(frozen=True)
class Source:
    path: Path
    columns: Columns
    max_document_bytes: int
    encoding: str | None

    @cached_property
    def label(self) -> str:
        """The file's name in messages."""
        return storable_text(str(self.path))

    def line(self, number: int) -> str:
        return f"{self.label}, line {number}"
