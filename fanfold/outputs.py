"""Writes result rows as JSON Lines, CSV or Parquet."""

import codecs
import csv
import json
import os
import re
import secrets
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import orjson

from fanfold.errors import FanfoldError, UsageError
from fanfold.text import storable_json, storable_text

COLUMNS = (
    *("id", "key", "type", "model", "status", "text", "data", "group", "source_ids"),
    *("fields", "cached", "context", "usage", "error"),
)
_JSON_COLUMNS = frozenset(["data", "group", "fields", "context", "usage", "error"])

_ROW_GROUP_ROWS = 10_000
_ROW_GROUP_CHARACTERS = 32 * 1024 * 1024

# Spreadsheets in East Asian locales also take the full-width signs. A leading apostrophe is
# escaped too, so that dropping one from every cell that has one restores the text.
_NEEDS_APOSTROPHE = re.compile(r"'|[\s\x00-\x1f\ufeff\u200b]*[=+\-@\t\r\uff1d\uff0b\uff0d\uff20]")


def check_output_path(path: Path) -> None:
    """Refuse now what would otherwise fail after the run has been paid for."""
    _writer_for(path)
    target = _follow_links(path)
    try:
        if target.exists() and not target.is_file():
            kind = "a folder" if target.is_dir() else "not a regular file"
            raise UsageError(f"{path} is {kind}. Give --output the name of a file.")
        if not target.parent.is_dir():
            raise UsageError(f"{path}: there is no folder {target.parent}. Create it first.")
        # Only trying tells: permission bits say nothing of read-only mounts.
        probe = _temporary_beside(target)
        probe.touch(exist_ok=False)
        probe.unlink()
    except OSError as error:
        raise UsageError(
            f"{path}: cannot write there ({error.strerror}). Choose another place for --output."
        ) from error


def write_results(rows: Iterable[dict[str, Any]], path: Path) -> None:
    """Replace `path` in one step, so that it never holds part of the results."""
    write = _writer_for(path)
    target = _follow_links(path)
    temporary = _temporary_beside(target)
    try:
        stream = temporary.open("xb")
        try:
            with stream:
                write(rows, stream)
                stream.flush()
                os.fsync(stream.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
        _sync_folder(target.parent)
    except OSError as error:
        raise FanfoldError(
            f"{path}: cannot write the results ({error.strerror or error}). They are still "
            "stored: `fanfold results` writes them again."
        ) from error


def write_jsonl(rows: Iterable[dict[str, Any]], stream: BinaryIO) -> None:
    for row in rows:
        stream.write(_dump(row) + b"\n")


def _write_csv(rows: Iterable[dict[str, Any]], stream: BinaryIO) -> None:
    stream.write(codecs.BOM_UTF8)  # Without it Excel assumes the local code page.
    writer = csv.writer(codecs.getwriter("utf-8")(stream))
    writer.writerow(COLUMNS)
    writer.writerows(map(_csv_cell, _flatten(row).values()) for row in rows)


def _csv_cell(value: Any) -> str:
    if value is None:
        return ""
    text = value if isinstance(value, str) else _dump(value).decode()
    return f"'{text}" if _NEEDS_APOSTROPHE.match(text) else text


def _write_parquet(rows: Iterable[dict[str, Any]], stream: BinaryIO) -> None:
    import pyarrow
    import pyarrow.parquet

    types = {"source_ids": pyarrow.list_(pyarrow.string()), "cached": pyarrow.bool_()}
    schema = pyarrow.schema([(name, types.get(name, pyarrow.string())) for name in COLUMNS])
    with pyarrow.parquet.ParquetWriter(stream, schema) as writer:
        for group in _row_groups(map(_flatten, rows)):
            writer.write_table(pyarrow.Table.from_pylist(group, schema))


def _row_groups(rows: Iterable[dict[str, Any]]) -> Iterator[list[dict[str, Any]]]:
    group = []
    characters = 0
    for row in rows:
        group.append(row)
        characters += sum(len(value) for value in row.values() if isinstance(value, str))
        if len(group) >= _ROW_GROUP_ROWS or characters >= _ROW_GROUP_CHARACTERS:
            yield group
            group, characters = [], 0
    if group:
        yield group


def _flatten(row: dict[str, Any]) -> dict[str, Any]:
    if unknown := row.keys() - COLUMNS:
        raise ValueError(f"Result fields without a column: {sorted(unknown)}")
    return {
        name: _json_cell(row.get(name)) if name in _JSON_COLUMNS else storable_json(row.get(name))
        for name in COLUMNS
    }


def _json_cell(value: Any) -> str | None:
    """JSON text, except that a string which cannot be mistaken for JSON needs no quotes."""
    if value is None:
        return None
    if isinstance(value, str) and value and not _is_json(value):
        return storable_text(value)
    return _dump(value).decode()


def _is_json(text: str) -> bool:
    try:
        json.loads(text)
    except json.JSONDecodeError:
        return False
    except (ValueError, RecursionError):
        return True  # Too long or too deep for this parser, but perhaps not for the reader's.
    return True


def _dump(value: Any) -> bytes:
    try:
        return orjson.dumps(value)
    except orjson.JSONEncodeError:
        # A model's answer may hold what orjson refuses, such as an integer beyond 64 bits.
        return json.dumps(value, separators=(",", ":")).encode()


_Writer = Callable[[Iterable[dict[str, Any]], BinaryIO], None]
_WRITERS: dict[str, _Writer] = {
    ".jsonl": write_jsonl,
    ".csv": _write_csv,
    ".parquet": _write_parquet,
}


def _writer_for(path: Path) -> _Writer:
    if writer := _WRITERS.get(path.suffix.lower()):
        return writer
    raise UsageError(
        f"{path}: not a known output format. Name a file that ends in one of {', '.join(_WRITERS)}."
    )


def _follow_links(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _temporary_beside(path: Path) -> Path:
    # Not from `tempfile`, whose files only their owner can read.
    return path.with_name(f".fanfold-{secrets.token_hex(8)}.tmp")


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
