"""Turns files, folders and parsed JSON into a stream of rows."""

from fanfold.inputs.limits import MAX_DOCUMENT_BYTES, MAX_NESTING_LEVELS
from fanfold.inputs.reading import read_input, read_records
from fanfold.inputs.rows import Row

__all__ = ["MAX_DOCUMENT_BYTES", "MAX_NESTING_LEVELS", "Row", "read_input", "read_records"]
