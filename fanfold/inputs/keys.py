"""Finds a key that is used twice, in memory that does not grow with the input."""

import sqlite3

import orjson

from fanfold.errors import InputError

KEYS_IN_MEMORY = 50_000

# One statement for a whole batch is quicker than one for each key.
_INSERT_BATCH = "INSERT INTO keys SELECT key, value FROM json_each(?) ORDER BY key"


class UniqueKeys:
    """Recent keys are checked at once; they meet the older ones, on disk, a batch at a time."""

    def __init__(self) -> None:
        self._recent: dict[str, str] = {}
        self._older: sqlite3.Connection | None = None

    def add(self, key: str, place: str) -> None:
        if key in self._recent:
            raise _duplicate(key, self._recent[key], place)
        self._recent[key] = place
        if len(self._recent) >= KEYS_IN_MEMORY:
            self._move_to_disk()

    def finish(self) -> None:
        if self._older is not None:
            self._move_to_disk()

    def close(self) -> None:
        if self._older is not None:
            self._older.close()

    def _move_to_disk(self) -> None:
        try:
            self._older = self._older or _temporary_database()
            self._insert_recent(self._older)
        except sqlite3.OperationalError as error:
            raise InputError(
                f"Cannot check the input for duplicate ids: {error}. "
                "Make room in the temporary folder, or set TMPDIR to another."
            ) from error
        self._recent.clear()

    def _insert_recent(self, older: sqlite3.Connection) -> None:
        try:
            with older:
                older.execute(_INSERT_BATCH, (orjson.dumps(self._recent).decode(),))
        except sqlite3.IntegrityError:
            for key, place in self._recent.items():
                for (first,) in older.execute("SELECT place FROM keys WHERE key = ?", (key,)):
                    raise _duplicate(key, first, place) from None
            raise


def _temporary_database() -> sqlite3.Connection:
    # The empty name asks for a file that vanishes with the process. An async caller may
    # advance the rows from a different thread each time.
    database = sqlite3.connect("", check_same_thread=False)
    database.execute("CREATE TABLE keys (key TEXT PRIMARY KEY, place TEXT) WITHOUT ROWID")
    return database


def _duplicate(key: str, first_place: str, place: str) -> InputError:
    return InputError(
        f'{place}: duplicate id "{key:.80}", first used at {first_place}. '
        "Give each row its own id, or rename the id column."
    )
