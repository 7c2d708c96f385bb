"""The two ways in: files and folders, or rows that are already parsed."""

import logging
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from fanfold.errors import InputError
from fanfold.inputs.columns import Columns
from fanfold.inputs.decoding import require_known_encoding
from fanfold.inputs.delimited import read_delimited
from fanfold.inputs.documents import read_pdf, read_text
from fanfold.inputs.files import list_files
from fanfold.inputs.json_files import as_record, read_json, read_json_lines
from fanfold.inputs.keys import UniqueKeys
from fanfold.inputs.limits import MAX_DOCUMENT_BYTES
from fanfold.inputs.parquet import read_parquet
from fanfold.inputs.rows import Row, make_rows
from fanfold.inputs.source import Record, Source
from fanfold.inputs.values import require_size
from fanfold.inputs.workbooks import read_workbook
from fanfold.text import storable_text

logger = logging.getLogger(__name__)

_TABLE_READERS: dict[str, Callable[[Source], Iterator[Record]]] = {
    ".jsonl": read_json_lines,
    ".ndjson": read_json_lines,
    ".json": read_json,
    ".csv": read_delimited,
    ".tsv": read_delimited,
    ".xlsx": read_workbook,
    ".parquet": read_parquet,
}
_DOCUMENT_READERS: dict[str, Callable[[Source], str]] = {
    ".txt": read_text,
    ".md": read_text,
    ".pdf": read_pdf,
}
SUFFIXES = (*_TABLE_READERS, *_DOCUMENT_READERS)


def read_input(
    paths: Sequence[Path],
    *,
    text_field: str | None = None,
    spellings: Collection[str] = (),
    max_document_bytes: int = MAX_DOCUMENT_BYTES,
    encoding: str | None = None,
) -> Iterator[Row]:
    """Stream the rows of one named input, whose files and folders are `paths`.

    A column that matches one of `spellings` in any letter case takes that spelling. `encoding`
    is for files that are not Unicode. An `InputError` can follow rows that were already
    yielded, so keep none of them until the stream has ended.
    """
    if encoding is not None:
        require_known_encoding(encoding)
    columns = Columns(text_field, spellings)
    empty_files = []
    try:
        files = list_files(paths, SUFFIXES)
        with closing(UniqueKeys()) as keys:
            for path, name in files:
                rows = _read_file(Source(path, columns, max_document_bytes, encoding), name, keys)
                if first := next(rows, None):
                    yield first
                    yield from rows
                else:
                    empty_files.append(path)
            keys.finish()
    except OSError as error:
        raise InputError(
            f"{error.filename or _listed(paths)}: cannot be read ({error.strerror or error}). "
            "Check the path and its permissions."
        ) from error
    if len(empty_files) == len(files):
        raise _empty(_listed(paths))
    for path in empty_files:
        logger.warning("%s is empty, and gives no document.", path)


def read_records(
    records: Iterable[Any],
    *,
    name: str,
    text_field: str | None = None,
    spellings: Collection[str] = (),
    max_document_bytes: int = MAX_DOCUMENT_BYTES,
) -> Iterator[Row]:
    """Like `read_input`, for parsed JSON. `name` stands for the file in keys and messages."""
    name = storable_text(name)
    columns = Columns(text_field, spellings)

    def placed_records() -> Iterator[Record]:
        number = 0
        for number, value in enumerate(records, start=1):
            place, values = as_record(value, f"{name}, row {number}", columns)
            require_size(values, place, max_document_bytes)
            yield place, values
        if number == 0:
            raise _empty(name)

    with closing(UniqueKeys()) as keys:
        yield from make_rows(placed_records(), name, columns, keys)
        keys.finish()


def _read_file(source: Source, name: str, keys: UniqueKeys) -> Iterator[Row]:
    suffix = source.path.suffix.lower()
    if suffix in _TABLE_READERS:
        return make_rows(_TABLE_READERS[suffix](source), name, source.columns, keys)
    text = _DOCUMENT_READERS[suffix](source)
    if not text or text.isspace():
        return iter([])
    keys.add(name, source.label)
    return iter([Row(name, storable_text(text), {}, None)])


def _listed(paths: Sequence[Path]) -> str:
    return ", ".join(map(str, paths)) or "No path was given"


def _empty(place: str) -> InputError:
    return InputError(f"{place}: the input is empty. Give it at least one row or document.")
