"""JSON Lines, and JSON files of any length, a row at a time."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

import orjson

from fanfold.errors import InputError
from fanfold.inputs.columns import TEXT, Columns
from fanfold.inputs.decoding import read_chunks, read_lines
from fanfold.inputs.limits import exceeds, too_deep, too_large
from fanfold.inputs.source import Record, Source
from fanfold.inputs.values import INTEGER_LIMIT

_BLANKS = re.compile(r"[\s\ufeff]*")
_TYPES_WITHOUT_FLOATS = frozenset([str, int, bool, type(None)])
# A value that a chunk's end cuts short fails this near that end, unless it is a string.
_LONGEST_TOKEN_CHARACTERS = 16


def as_record(value: Any, place: str, columns: Columns) -> Record:
    if isinstance(value, dict):
        return place, value
    if isinstance(value, str):
        return place, {columns.text_field or TEXT: value}
    if isinstance(value, Mapping):
        return place, dict(value)
    found = "a list" if isinstance(value, list) else "null" if value is None else "a bare value"
    raise InputError(f'{place}: the row is {found}. Make it an object, such as {{"text": "..."}}.')


def read_json_lines(source: Source) -> Iterator[Record]:
    for number, line in read_lines(source):
        place = source.line(number)
        try:
            value = orjson.loads(line)
            if _may_be_rounded(value):
                value = _parse_exactly(line, place)
        except (orjson.JSONDecodeError, RecursionError):
            if _BLANKS.fullmatch(line):
                continue
            value = _parse_exactly(line, place)
        yield (place, value) if type(value) is dict else as_record(value, place, source.columns)


def _may_be_rounded(value: Any) -> bool:
    """orjson reads an integer beyond 64 bits as a float, which loses digits of a long id."""
    if isinstance(value, dict):
        value = value.values()
    elif not isinstance(value, list):
        return isinstance(value, float) and abs(value) >= INTEGER_LIMIT
    if _TYPES_WITHOUT_FLOATS.issuperset(map(type, value)):
        return False
    return any(map(_may_be_rounded, value))


def _parse_exactly(line: str, place: str) -> Any:
    """The slower parser also takes NaN and half a surrogate pair, which real exports hold."""
    try:
        return json.loads(line.lstrip("\ufeff"))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{_invalid(place, error.msg)} (column {error.colno}). Put one whole object on each "
            "line, or name the file .json if it is a single JSON value."
        ) from None
    except ValueError:
        raise _overlong_number(place) from None
    except RecursionError:
        raise too_deep(place) from None


def read_json(source: Source) -> Iterator[Record]:
    """Read a list of rows, or rows that follow one another without a list around them."""
    cursor = _Cursor(source)
    if cursor.take("["):
        yield from _list_items(cursor, source.columns)
        return
    is_first = True
    while cursor.peek():
        place, values = as_record(*cursor.take_value(), source.columns)
        if is_first and not cursor.peek():
            _refuse_wrapped_rows(values, place, source.columns)
        is_first = False
        yield place, values


def _list_items(cursor: "_Cursor", columns: Columns) -> Iterator[Record]:
    while not cursor.take("]"):
        yield as_record(*cursor.take_value(), columns)
        if not cursor.take(",") and cursor.peek() != "]":
            raise cursor.fault("expecting ',' or ']'")
    if cursor.peek():
        raise cursor.fault("there is more after the end of the list")


def _refuse_wrapped_rows(values: dict[Any, Any], place: str, columns: Columns) -> None:
    if any(map(columns.is_text, values)):
        return
    for name, value in values.items():
        if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
            raise InputError(
                f'{place}: the rows seem to be inside "{name}". Save that list by itself, or '
                "put [ ] around the whole object if it is one row."
            )


class _Cursor:
    """A position in a JSON file, of which it holds only the current value and a little more."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._chunks = read_chunks(source)
        self._decoder = json.JSONDecoder()
        self._text = ""
        self._at = 0
        self._line = 1

    def peek(self) -> str:
        """The next character that is not blank, or nothing at the end of the file."""
        while True:
            if blanks := _BLANKS.match(self._text, self._at):
                self._move_to(blanks.end())
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def take(self, character: str) -> bool:
        found = self.peek() == character
        if found:
            self._at += 1
        return found

    def take_value(self) -> tuple[Any, str]:
        self.peek()
        place = self._source.line(self._line)
        limit = self._source.max_document_bytes
        while (parsed := self._parse(place)) is None:
            pass
        value, end = parsed
        if exceeds(self._text[self._at : end], limit):
            raise too_large(place, limit)
        self._move_to(end)
        return value, place

    def fault(self, cause: str) -> InputError:
        if self._at >= len(self._text):
            cause = "the file ends too early"
        return InputError(f"{_invalid(self._source.line(self._line), cause)}. Mend it there.")

    def _parse(self, place: str) -> tuple[Any, int] | None:
        """The next value and its end, or None after reading on because it was cut short."""
        try:
            return self._decoder.raw_decode(self._text, self._at)
        except json.JSONDecodeError as error:
            near_end = error.pos >= len(self._text) - _LONGEST_TOKEN_CHARACTERS
            if near_end or error.msg.startswith("Unterminated string"):
                if len(self._text) - self._at > self._source.max_document_bytes:
                    raise too_large(place, self._source.max_document_bytes) from None
                if self._read_more():
                    return None
            self._move_to(error.pos)
            raise self.fault(error.msg) from None
        except ValueError:
            raise _overlong_number(place) from None
        except RecursionError:
            raise too_deep(place) from None

    def _move_to(self, position: int) -> None:
        self._line += self._text.count("\n", self._at, position)
        self._at = position

    def _read_more(self) -> bool:
        # Doubling what is held keeps a long value from being parsed again for every chunk.
        held = len(self._text) - self._at
        wanted = min(held, self._source.max_document_bytes - held)
        added = []
        for chunk in self._chunks:
            added.append(chunk)
            wanted -= len(chunk)
            if wanted < 0:
                break
        if added:
            self._text, self._at = "".join([self._text[self._at :], *added]), 0
        return bool(added)


def _invalid(place: str, cause: str) -> str:
    cause = cause.removesuffix(" at").removesuffix(" starting")
    return f"{place}: not valid JSON: {cause[0].lower()}{cause[1:]}"


def _overlong_number(place: str) -> InputError:
    return InputError(f"{place}: a number has thousands of digits. Put it in quotes.")
