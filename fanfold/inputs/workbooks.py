"""Excel workbooks: chooses the sheets that hold the rows, and reads their cells."""

import logging
import re
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any

from fanfold.errors import InputError
from fanfold.inputs import tables
from fanfold.inputs.columns import fold
from fanfold.inputs.limits import MEGABYTE, describe_size
from fanfold.inputs.source import Record, Source
from fanfold.inputs.values import require_size

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

logger = logging.getLogger(__name__)

# Calamine holds a sheet in memory, with a slot for every cell of its bounding rectangle.
MAX_UNPACKED_BYTES = 1024 * MEGABYTE
MAX_SHEET_CELLS = 50_000_000

_SHEET_RANGE = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]{1,3})(\d{1,7})"')
_FILLED_CELL = re.compile(rb'c r="([A-Z]{1,3})(\d{1,7})"[^>/]*><(?!/)')
_LARGEST_EXACT_FLOAT = 2**53


def read_workbook(source: Source) -> Iterator[Record]:
    for sheet in _choose_sheets(_load_visible_sheets(source), source):
        for place, values in tables.read_table(_grid(sheet, source), source.columns):
            require_size(values, place, source.max_document_bytes)
            yield place, values


def _load_visible_sheets(source: Source) -> list["CalamineSheet"]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    try:
        _require_to_fit_in_memory(source)
        with source.path.open("rb") as file, CalamineWorkbook.from_filelike(file) as workbook:
            return [
                workbook.get_sheet_by_name(sheet.name)
                for sheet in workbook.sheets_metadata
                if (sheet.typ, sheet.visible) == (SheetTypeEnum.WorkSheet, SheetVisibleEnum.Visible)
            ]
    except (CalamineError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(
            f"{source.label}: the file is damaged, has a password, or is not an Excel workbook. "
            "Save it again as .xlsx, without a password."
        ) from error


def _require_to_fit_in_memory(source: Source) -> None:
    with zipfile.ZipFile(source.path) as archive:
        parts = [part for part in archive.infolist() if part.filename.endswith(".xml")]
        if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{source.label}: unpacked, the workbook is larger than the limit of "
                f"{describe_size(MAX_UNPACKED_BYTES)}. Save it as CSV, which has no such limit."
            )
        for part in parts:
            if "worksheets/" in part.filename and _is_too_sparse(archive, part):
                raise InputError(
                    f"{source.label}: a sheet spans more than {MAX_SHEET_CELLS:,} cells. Delete "
                    "stray cells far from the table, or save it as CSV."
                )


def _is_too_sparse(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> bool:
    with archive.open(part) as xml:
        chunk = xml.read(MEGABYTE)
        declared = _SHEET_RANGE.search(chunk)
        if declared and _column_number(declared[1]) * int(declared[2]) <= MAX_SHEET_CELLS:
            return False
        # The declared range also counts cells that are only formatted, which cost nothing.
        width = height = 0
        while chunk:
            for column, row in _FILLED_CELL.findall(chunk):
                width, height = max(width, _column_number(column)), max(height, int(row))
            chunk = xml.read(MEGABYTE)
    return width * height > MAX_SHEET_CELLS


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(letters[::-1]))


def _choose_sheets(sheets: list["CalamineSheet"], source: Source) -> list["CalamineSheet"]:
    """Keep the sheets that have the text column, or failing that any familiar column."""
    headers = {sheet.name: header for sheet in sheets if (header := _header(sheet, source))}
    chosen = (
        [name for name, header in headers.items() if any(map(source.columns.is_text, header))]
        or [
            name for name, header in headers.items() if any(map(source.columns.is_expected, header))
        ]
        or list(headers)
    )
    if len({headers[name] for name in chosen}) > 1:
        raise InputError(
            f"{source.label}: the sheets {_quoted(chosen)} have different columns. "
            "Hide those that are not input, or save the one that is by itself."
        )
    if others := [name for name in headers if name not in chosen]:
        logger.warning(
            "%s: reading sheet %s, and not %s.", source.path, _quoted(chosen), _quoted(others)
        )
    return [sheet for sheet in sheets if sheet.name in chosen]


def _header(sheet: "CalamineSheet", source: Source) -> frozenset[str]:
    grid = tables.without_blank_rows(_grid(sheet, source))
    rows = [cells for _, cells in islice(grid, tables.ROWS_TO_FIND_HEADER)]
    if not rows:
        return frozenset()
    return frozenset(map(fold, tables.filled(rows[tables.find_header(rows, source.columns)])))


def _grid(sheet: "CalamineSheet", source: Source) -> Iterator[tables.GridRow]:
    if sheet.start is None:
        return
    first_column = sheet.start[1]
    merged_downwards: dict[int, list[int]] = {}
    for (top, left), (bottom, _) in sheet.merged_cell_ranges or []:
        for row in range(top + 1, min(bottom + 1, sheet.total_height + 1)):
            merged_downwards.setdefault(row, []).append(left - first_column)

    above: tables.Cells = []
    for row, raw_cells in enumerate(sheet.iter_rows()):
        cells = [_as_typed(cell) for cell in raw_cells]
        # A cell merged over several rows shows its value in each, but stores it only once.
        if row in merged_downwards and tables.filled(cells):
            for column in merged_downwards[row]:
                if 0 <= column < len(above):
                    cells[column] = above[column]
        if tables.filled(cells):
            above = cells
        yield f'{source.label}, sheet "{sheet.name}", row {row + 1}', cells


def _as_typed(cell: Any) -> Any:
    """Excel stores every number as a float, and may store a line break as CRLF."""
    if isinstance(cell, float) and cell.is_integer() and abs(cell) <= _LARGEST_EXACT_FLOAT:
        return int(cell)
    return cell.replace("\r\n", "\n") if isinstance(cell, str) else cell


def _quoted(names: list[str]) -> str:
    return ", ".join(f'"{name}"' for name in names)
