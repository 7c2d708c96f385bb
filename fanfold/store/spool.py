"""Keeps a run's inputs in a temporary file until all of them are known to be sound.

So a bad row at the end of a large file is found before anything is stored, no transaction waits
on a reader, and each file is read only once.
"""

import hashlib
from typing import IO, Any, cast

import orjson
import psycopg

from fanfold import ids
from fanfold.inputs import Row
from fanfold.store.database import Transaction

COPY_BLOCK_BYTES = 1 << 20


class Spool:
    def __init__(self, file: IO[bytes]) -> None:
        self.run_id = ids.new_run_id()
        self._file = file
        self._rows = 0
        self._hash = hashlib.sha256()

    @property
    def digest(self) -> str:
        """The same for the same rows in the same order."""
        return self._hash.hexdigest()

    def add(self, input_name: str, row: Row) -> None:
        fields = orjson.dumps(row.fields).decode()
        size = len(row.text or "") + (len(fields) if row.fields else 0)
        cells = ",".join(map(_cell, (input_name, row.key, row.text, row.text_field, fields)))
        origin = f'{_cell(row.model)},"{{{",".join(row.source_ids)}}}"'
        line = f",{cells},{size},{max(size, 1)},{origin}\n".encode()
        self._hash.update(line)
        self._file.write(ids.input_id(self.run_id, self._rows).encode() + line)
        self._rows += 1

    async def copy_into(self, transaction: Transaction) -> None:
        raw = await transaction.connection.get_raw_connection()
        connection = cast(psycopg.AsyncConnection[Any], raw.driver_connection)
        self._file.seek(0)
        async with connection.cursor().copy(
            "COPY artifacts (id, type, key, text, text_field, fields, size, weight, model, "
            "source_ids) FROM STDIN (FORMAT csv)"
        ) as copy:
            while block := self._file.read(COPY_BLOCK_BYTES):
                await copy.write(block)


def _cell(value: str | None) -> str:
    return "" if value is None else '"' + value.replace('"', '""') + '"'
