"""What the JSON5 and YAML readers share."""

from dataclasses import dataclass

from fanfold.recipes.faults import quoted

MAX_BYTES = 1_000_000
MAX_VALUES = 100_000
MAX_DEPTH = 50

TOO_LARGE = (
    f"the recipe is larger than {MAX_BYTES // 1_000_000} MB or {MAX_VALUES:,} values, with any "
    "YAML aliases written out. Pass long texts with --input."
)
TOO_DEEP = f"the recipe nests more than {MAX_DEPTH} levels deep. Flatten it."


class SyntaxFault(Exception):
    def __init__(self, message: str, line: int | None = None, column: int | None = None) -> None:
        super().__init__(message)
        self.position = f", line {line}, column {column}" if line else ""

    @classmethod
    def at(cls, text: str, offset: int, message: str) -> "SyntaxFault":
        line_start = text.rfind("\n", 0, offset) + 1
        return cls(message, text.count("\n", 0, offset) + 1, offset - line_start + 1)

    def in_file(self, origin: str) -> str:
        return f"{origin}{self.position}: {self}"


@dataclass
class Parsed:
    document: object
    repeated_keys: list[SyntaxFault]


def repeated_key(key: str) -> str:
    return f"{quoted(key)} is given twice. Remove one."
