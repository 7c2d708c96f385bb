"""The rules that make a row of a record, the same for every format."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from fanfold.errors import InputError
from fanfold.inputs.columns import ID, SOURCE_ID, Columns, fold
from fanfold.inputs.keys import UniqueKeys
from fanfold.inputs.source import Record
from fanfold.inputs.values import as_text, plain_fields

logger = logging.getLogger(__name__)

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
    model: str | None = None
    source_ids: Sequence[str] = ()
    """With `model`, only for a row that is a copy of earlier results."""


def make_rows(
    records: Iterable[Record], name: str, columns: Columns, keys: UniqueKeys
) -> Iterator[Row]:
    """Make the rows of one table. Those without an id are keyed by `name` and their number."""
    written_names: list[Any] | None = None
    names_seen: dict[str, None] = {}
    lacks_text_field = False
    found_text_field = False
    rows_without_text, first_without_text = 0, ""
    for number, (place, values) in enumerate(records, start=1):
        if list(values) != written_names:
            written_names = list(values)
            names = columns.spell(written_names, place)
            is_respelled = names != written_names
            id_column = next((column for column in names if fold(column) == ID), None)
            text_column = next(filter(columns.is_text, names), None)
            found_text_field = found_text_field or text_column is not None
            lacks_text_field = columns.text_field is not None and not found_text_field
            if lacks_text_field:
                names_seen.update(dict.fromkeys(names))
        if lacks_text_field and number >= ROWS_TO_FIND_TEXT_FIELD:
            break

        fields = plain_fields(values, place)
        if is_respelled:
            fields = dict(zip(names, fields.values(), strict=True))
        if SOURCE_ID in fields:
            fields[SOURCE_ID] = _as_key(fields[SOURCE_ID], SOURCE_ID, place)
        key = (id_column and _as_key(fields[id_column], ID, place)) or f"{name}:{number}"
        keys.add(key, place)
        text = None if text_column is None else fields.pop(text_column)
        if text is not None and not isinstance(text, str):
            text = as_text(text)
        if found_text_field and not text:
            rows_without_text += 1
            first_without_text = first_without_text or place
        yield Row(key, text, fields, text_column)

    if lacks_text_field:
        listed = ", ".join(f'"{column:.60}"' for column in names_seen)
        raise InputError(
            f'{name}: no column "{columns.text_field}". The columns are {listed}. '
            "Name one of them with --text-field."
        )
    if rows_without_text:
        logger.warning("%s has no text (such rows: %d).", first_without_text, rows_without_text)


def _as_key(value: Any, column: str, place: str) -> str | None:
    if isinstance(value, str):
        return value.strip() or None
    if type(value) is int:
        return str(value)
    if isinstance(value, list | dict):
        raise InputError(
            f"{place}: the {column} is a list or an object. Make it a string or a number."
        )
    return None if value is None else as_text(value)
