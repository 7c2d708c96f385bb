"""Parquet files, a small batch of rows at a time."""

from collections.abc import Iterator
from typing import Any

from fanfold.errors import InputError
from fanfold.inputs.columns import require_distinct
from fanfold.inputs.limits import MEGABYTE, too_large
from fanfold.inputs.source import Record, Source
from fanfold.inputs.values import require_size

_BATCH_BYTES = 4 * MEGABYTE
_MAX_BATCH_ROWS = 256


def read_parquet(source: Source) -> Iterator[Record]:
    for number, values in enumerate(_read_rows(source), start=1):
        place = f"{source.label}, row {number}"
        require_size(values, place, source.max_document_bytes)
        yield place, values


def _read_rows(source: Source) -> Iterator[dict[str, Any]]:
    import pyarrow
    import pyarrow.parquet

    with source.path.open("rb") as file:
        try:
            table = pyarrow.parquet.ParquetFile(file, buffer_size=MEGABYTE, pre_buffer=False)
            require_distinct(table.schema_arrow.names, source.label)
            schema = pyarrow.schema(map(_in_microseconds, table.schema_arrow))
            for batch in _batches(table, source):
                same_schema = batch.schema == schema
                yield from (batch if same_schema else batch.cast(schema, safe=False)).to_pylist()
        except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
            raise InputError(
                f"{source.label}: not readable as Parquet ({str(error).strip()}). Export it again."
            ) from error


def _batches(table: Any, source: Source) -> Iterator[Any]:
    first_row = 1
    for index in range(table.num_row_groups):
        group = table.metadata.row_group(index)
        row_bytes = group.total_byte_size // max(group.num_rows, 1)
        # The margin allows for page headers and statistics, which repeat values.
        if row_bytes > source.max_document_bytes + MEGABYTE:
            place = f"{source.label}, rows {first_row} to {first_row + group.num_rows - 1}"
            raise too_large(place, source.max_document_bytes)
        batch_rows = min(_BATCH_BYTES // (row_bytes + 1) + 1, _MAX_BATCH_ROWS)
        yield from table.iter_batches(batch_rows, row_groups=[index], use_threads=False)
        first_row += group.num_rows


def _in_microseconds(field: Any) -> Any:
    """Python's times hold no nanoseconds, and pyarrow refuses to drop them unasked."""
    import pyarrow

    kind = field.type
    if pyarrow.types.is_struct(kind):
        return field.with_type(pyarrow.struct(map(_in_microseconds, kind)))
    if pyarrow.types.is_list(kind):
        return field.with_type(pyarrow.list_(_in_microseconds(kind.value_field)))
    if getattr(kind, "unit", None) != "ns":
        return field
    if pyarrow.types.is_timestamp(kind):
        return field.with_type(pyarrow.timestamp("us", kind.tz))
    is_duration = pyarrow.types.is_duration(kind)
    return field.with_type(pyarrow.duration("us") if is_duration else pyarrow.time64("us"))
