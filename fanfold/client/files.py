"""Reads what a submission names on this machine: the recipe's file, and the inputs' files."""

import tempfile
from pathlib import Path
from typing import IO, Any

import orjson

from fanfold.client.errors import ClientError
from fanfold.errors import InputError
from fanfold.inputs import Row, read_input
from fanfold.inputs.columns import ID, fold
from fanfold.recipes.documents import read_document, storable_copy
from fanfold.recipes.syntax import SyntaxFault


def read_recipe(path: Path) -> Any:
    try:
        parsed = read_document(path)
        faults = parsed.repeated_keys  # JSON would hide them from the server
        if not faults:
            return storable_copy(parsed.document)
    except SyntaxFault as fault:
        faults = [fault]
    messages = [fault.in_file(str(path)) for fault in faults]
    raise ClientError("invalid_recipe", "\n".join(messages), details={"faults": messages})


def open_input(path: Path, text_field: str | None, encoding: str | None) -> tuple[str, IO[bytes]]:
    """A file to upload, and its name."""
    try:
        if path.is_dir():
            return "folder.jsonl", _gather(path, text_field, encoding)
        if path.is_file():
            return path.name, path.open("rb")
    except InputError as error:
        raise ClientError("invalid_input", str(error)) from None
    except OSError as error:
        raise ClientError("invalid_input", f"{path}: cannot be read ({error.strerror}).") from error
    raise ClientError(
        "invalid_input", f"{path!s:.200}: no such file or folder. Give a path, or a list of rows."
    )


def _gather(folder: Path, text_field: str | None, encoding: str | None) -> IO[bytes]:
    """An upload is one file, so a folder's rows go into one, each with its key as its id."""
    file = tempfile.TemporaryFile()  # noqa: SIM115 (the caller closes it)
    for row in read_input([folder], text_field=text_field, encoding=encoding):
        file.write(orjson.dumps(_record(row, text_field), option=orjson.OPT_APPEND_NEWLINE))
    file.flush()  # the upload's length is taken from the file's size on disk
    return file


def _record(row: Row, text_field: str | None) -> dict[str, Any]:
    record = dict(row.fields)
    id_column = next((column for column in record if fold(column) == ID), ID)
    if str(record.get(id_column)) != row.key:
        record[id_column] = row.key
    if row.text is not None:
        record[row.text_field or text_field or "text"] = row.text
    return record
