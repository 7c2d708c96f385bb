"""A mapping in a temporary file, for what grows with the input and so must not be in memory."""

import pickle
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, Self

_SETUP = """
    PRAGMA journal_mode = OFF;
    PRAGMA synchronous = OFF;
    PRAGMA cache_size = -16000;
    CREATE TABLE scratch (key TEXT PRIMARY KEY, value BLOB);
    BEGIN;
"""


class Scratch:
    """Only the thread that entered it may use it."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            # The file loses its name as soon as it is open, so a killed process leaves nothing.
            with tempfile.NamedTemporaryFile(prefix="scratch-", dir=self._folder) as file:
                connection = sqlite3.connect(file.name, isolation_level=None)
                self._db = stack.enter_context(closing(connection))
                self._db.executescript(_SETUP)
            self._open = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    def put(self, key: str, value: Any) -> None:
        self._db.execute("REPLACE INTO scratch VALUES (?, ?)", (key, pickle.dumps(value)))

    def get(self, key: str) -> Any:
        row = self._db.execute("SELECT value FROM scratch WHERE key = ?", (key,)).fetchone()
        return row and pickle.loads(row[0])

    def values(self) -> Iterator[Any]:
        """In the order in which they were put."""
        for (value,) in self._db.execute("SELECT value FROM scratch ORDER BY rowid"):
            yield pickle.loads(value)
