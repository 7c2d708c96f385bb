"""The rules that make a row of a record, the same for every format."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from fanfold.errors import InputError
from fanfold.inputs.columns import ID, SOURCE_ID, Columns, fold
from fanfold.inputs.keys import UniqueKeys
from fanfold.inputs.source import Record
from fanfold.inputs.values import as_text, plain_value

# JSON rows may leave a column out, so one row without the text column proves nothing.
ROWS_TO_FIND_TEXT_FIELD = 1000


@dataclass(slots=True)
class Row:
    key: str
    text: str | None
    fields: dict[str, Any]
    """Its columns, without the one that holds `text`."""
    text_field: str | None
    """The column that `text` was read from."""


def make_rows(
    records: Iterable[Record], name: str, columns: Columns, keys: UniqueKeys
) -> Iterator[Row]:
    """Make the rows of one table. Those without an id are keyed by `name` and their number."""
    written_names: list[Any] | None = None
    names_seen: dict[str, None] = {}
    lacks_text_field = False
    found_text_field = False
    for number, (place, values) in enumerate(records, start=1):
        if list(values) != written_names:
            written_names = list(values)
            names = columns.spell(written_names, place)
            id_column = next((column for column in names if fold(column) == ID), None)
            text_column = next(filter(columns.is_text, names), None)
            found_text_field = found_text_field or text_column is not None
            lacks_text_field = columns.text_field is not None and not found_text_field
            if lacks_text_field:
                names_seen.update(dict.fromkeys(names))
        if lacks_text_field and number >= ROWS_TO_FIND_TEXT_FIELD:
            break

        fields = {}
        for column, value in zip(names, values.values(), strict=True):
            fields[column] = plain_value(value, place)
        if SOURCE_ID in fields:
            fields[SOURCE_ID] = _as_key(fields[SOURCE_ID], SOURCE_ID, place)
        key = (id_column and _as_key(fields[id_column], ID, place)) or f"{name}:{number}"
        keys.add(key, place)
        text = None if text_column is None else fields.pop(text_column)
        yield Row(key, None if text is None else as_text(text), fields, text_column)

    if lacks_text_field:
        listed = ", ".join(f'"{column:.60}"' for column in names_seen)
        raise InputError(
            f'{name}: no column "{columns.text_field}". The columns are {listed}. '
            "Name one of them with --text-field."
        )


def _as_key(value: Any, column: str, place: str) -> str | None:
    if isinstance(value, str):
        return value.strip() or None
    if isinstance(value, list | dict):
        raise InputError(
            f"{place}: the {column} is a list or an object. Make it a string or a number."
        )
    return None if value is None else as_text(value)
