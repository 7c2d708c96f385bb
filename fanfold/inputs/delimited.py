"""CSV and TSV, with whichever separator the file really uses."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice

from fanfold.errors import InputError
from fanfold.inputs import tables
from fanfold.inputs.decoding import read_lines
from fanfold.inputs.limits import describe_size
from fanfold.inputs.source import Record, Source

Line = tuple[int, str]

_SEPARATORS = ",;\t|"
_SEPARATOR_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_SAMPLE_CHARACTERS = 256 * 1024
_MIN_SAMPLE_LINES = 5
_NO_FIELD_LIMIT = 2**31 - 1


def read_delimited(source: Source) -> Iterator[Record]:
    # The csv module's own limit is 128 KB, for the whole process. Rows are limited here instead.
    csv.field_size_limit(_NO_FIELD_LIMIT)
    lines = read_lines(source)
    sample = _take_sample(lines)
    if sample and (declared := _SEPARATOR_DECLARATION.fullmatch(sample[0][1])):
        separator, sample = declared[1], sample[1:]
    else:
        usual = "\t" if source.path.suffix.lower() == ".tsv" else ","
        separator = max(usual + _SEPARATORS, key=lambda each: _fit(sample, each, source))
    return tables.read_table(_split(chain(sample, lines), separator, source), source.columns)


def _take_sample(lines: Iterator[Line]) -> list[Line]:
    sample = []
    characters = 0
    for line in lines:
        sample.append(line)
        characters += len(line[1]) + 1
        if characters > _SAMPLE_CHARACTERS and len(sample) >= _MIN_SAMPLE_LINES:
            break
    return sample


def _fit(sample: list[Line], separator: str, source: Source) -> tuple[bool, bool, float, int]:
    """Rank a separator by how much of a table it makes of the sample."""
    rows = []
    # A fault may be the separator's or the sample's end; a real one is raised on reading.
    with suppress(InputError):
        grid = tables.without_blank_rows(_split(sample, separator, source))
        for _, cells in islice(grid, tables.ROWS_TO_FIND_HEADER):
            rows.append(cells)
    if not rows:
        return False, False, 0.0, 0
    header, *body = rows[tables.find_header(rows, source.columns) :]
    width = len(tables.filled(header))
    even_share = sum(len(cells) == len(header) for cells in body) / max(len(body), 1)
    return any(map(source.columns.is_expected, header)), width > 1, even_share, width


def _split(lines: Iterable[Line], separator: str, source: Source) -> Iterator[tables.GridRow]:
    lines = iter(lines)
    for number, line in lines:
        place = source.line(number)
        if '"' in line:
            yield place, _split_quoted(line, lines, separator, place, source.max_document_bytes)
        else:
            yield place, line.split(separator)


def _split_quoted(
    first: str, following: Iterator[Line], separator: str, place: str, max_bytes: int
) -> list[str]:
    spans_lines = False

    def row_lines() -> Iterator[str]:
        nonlocal spans_lines
        yield first + "\n"
        spans_lines = True
        size_bytes = len(first.encode(errors="replace"))
        for _, line in following:
            size_bytes += len(line.encode(errors="replace")) + 1
            if size_bytes > max_bytes:
                raise InputError(
                    f"{place}: the row is larger than the limit of {describe_size(max_bytes)}. "
                    "Close its quote if that was left open, or split the document."
                )
            yield line + "\n"

    # In `7, "Hot, loud"` the blank belongs to the separator, and the quote opens the cell.
    is_padded = f'{separator}"' not in first and f'{separator} "' in first
    try:
        return next(
            csv.reader(row_lines(), delimiter=separator, strict=True, skipinitialspace=is_padded)
        )
    except csv.Error:
        if separator == "\t" and not spans_lines:
            return first.split(separator)  # Many TSV files use no quoting: the quote is text.
        raise InputError(
            f"{place}: a quote that opens in this row is not closed at the end of its cell. "
            'Close it, and write a quote inside a quoted cell twice ("").'
        ) from None
