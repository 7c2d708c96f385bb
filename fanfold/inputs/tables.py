"""Finds the header in a grid of cells, from a CSV file or a sheet, and names the cells below."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

from fanfold.errors import InputError
from fanfold.inputs.columns import Columns, require_distinct
from fanfold.inputs.source import Record

logger = logging.getLogger(__name__)

Cells = list[Any]
GridRow = tuple[str, Cells]
"""Where a row is, and its cells."""

ROWS_TO_FIND_HEADER = 30
_MAX_TITLE_ROWS = 10


def without_blank_rows(grid: Iterable[GridRow]) -> Iterator[GridRow]:
    return (row for row in grid if not all(map(is_blank, row[1])))


def is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and (not cell or cell.isspace())


def filled(cells: Cells) -> Cells:
    return [cell for cell in cells if not is_blank(cell)]


def find_header(rows: Sequence[Cells], columns: Columns) -> int:
    """The index of the header among a table's first rows. Whatever is above it is a title."""
    widths = [len(filled(cells)) for cells in rows]
    for index, cells in enumerate(rows[: _MAX_TITLE_ROWS + 1]):
        if widths[index] == 1:
            is_header = index <= 1 and any(map(columns.is_text, cells))
        else:
            is_widest_yet = widths[index] > max(widths[:index], default=0)
            is_header = is_widest_yet and any(map(columns.is_expected, cells))
        if is_header and (index == 0 or not _is_lone_header(rows[0], widths, columns)):
            return index

    # With no familiar name to go by, a title is a lone cell above a table of several columns.
    index = next((index for index, width in enumerate(widths) if width > 1), 0)
    below = widths[index + 1 :]
    is_table = sum(width > 1 for width in below) > len(below) / 2
    return index if is_table and index <= _MAX_TITLE_ROWS and _are_names(rows[index]) else 0


def _is_lone_header(first: Cells, widths: list[int], columns: Columns) -> bool:
    return max(widths) == 1 and any(map(columns.is_expected, first))


def _are_names(cells: Cells) -> bool:
    """False for data cut at the wrong separator: a sentence's commas, or `Ann;1,5`."""
    texts = [str(cell) for cell in filled(cells)]
    is_sentence = all(text.startswith(" ") for text in texts[1:])
    return not is_sentence and not any(";" in text or "\t" in text for text in texts)


def read_table(grid: Iterable[GridRow], columns: Columns) -> Iterator[Record]:
    rows = without_blank_rows(grid)
    first_rows = list(islice(rows, ROWS_TO_FIND_HEADER))
    if not first_rows:
        return
    index = find_header([cells for _, cells in first_rows], columns)
    header_place, header = first_rows[index]
    if index:
        logger.warning("%s is read as the header, and what is above it as a title.", header_place)

    names, unnamed = _column_names(header)
    require_distinct(names, header_place)
    width = len(names)
    # Blanks around the text are the author's, unless the header shows that all cells are padded.
    is_padded = width > 1 and all(str(cell).startswith(" ") for cell in header[1:width])
    trimmed = [name for name in names if is_padded or not columns.is_text(name)]
    for place, cells in chain(first_rows[index + 1 :], rows):
        if len(cells) != width and (len(cells) < width or filled(cells[width:])):
            raise _ragged(place, cells, width)
        if cells == header and width > 1:
            continue  # Exports that were joined end to end repeat their header.
        values = dict(zip(names, cells, strict=False))
        for name in trimmed:
            if isinstance(cell := values[name], str):
                values[name] = cell.strip()
        for name in unnamed:
            if is_blank(values[name]):
                del values[name]
        yield place, values


def _column_names(header: Cells) -> tuple[list[str], list[str]]:
    """The names up to the last one given, and those among them that had to be made up."""
    given = [str(cell).strip() for cell in header]
    while not given[-1]:
        given.pop()
    names = [name or f"column_{number}" for number, name in enumerate(given, start=1)]
    return names, [name for name, cell in zip(names, given, strict=True) if not cell]


def _ragged(place: str, cells: Cells, width: int) -> InputError:
    if len(cells) < width:
        return InputError(
            f"{place}: the row has only {len(cells)} of the header's {width} cells. Add the "
            "missing ones, or put quotes around a cell that holds a line break."
        )
    return InputError(
        f"{place}: the row has more cells than the header's {width}. Name every column, and in "
        "a text file put quotes around a cell that holds the separator."
    )
