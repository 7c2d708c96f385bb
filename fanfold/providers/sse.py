"""Reads server-sent events, and JSON lines, as model servers really send them."""

import codecs
from typing import NamedTuple


class Event(NamedTuple):
    name: str
    """Empty if the server gave none."""
    data: bytes
    """Not decoded: a token boundary can split a character between two events."""


class EventReader:
    """Takes a body in pieces of any size.

    Beyond the standard, a document in place of an event counts as that event's data. That is how
    an answer arrives from a server that does not stream, and how some servers report an error.
    """

    def __init__(self) -> None:
        self._line = bytearray()
        self._after_carriage_return = False
        self._name = ""
        self._data: list[bytes] = []
        self._in_document = False

    def feed(self, received: bytes) -> list[Event]:
        if self._after_carriage_return:
            received = received.removeprefix(b"\n")
        self._after_carriage_return = received.endswith(b"\r")
        events = []
        # Unlike text, bytes split at CR and LF alone, and not at a U+2028 inside a JSON string.
        for part in received.splitlines(keepends=True):
            self._line += part
            if not part.endswith((b"\r", b"\n")):
                break
            line = bytes(self._line).rstrip(b"\r\n").removeprefix(codecs.BOM_UTF8)
            self._line.clear()
            if line:
                self._read(line)
            elif (event := self._take_event()).data:
                events.append(event)
        return events

    def finish(self) -> list[Event]:
        """The last event, if the body ended without the blank line that closes it."""
        return self.feed(b"\r\r")

    def _read(self, line: bytes) -> None:
        if self._in_document or line.lstrip().startswith((b"{", b"[", b"<")):
            self._in_document = True
            self._data.append(line)
            return
        field, _, value = line.partition(b":")
        value = value.removeprefix(b" ")
        if field == b"data":
            self._data.append(value)
        elif field == b"event":
            self._name = value.decode(errors="replace")
        elif field == b"error":  # older builds of llama.cpp
            self._name, self._data = "error", [value]

    def _take_event(self) -> Event:
        event = Event(self._name, b"\n".join(self._data).strip())
        self._name, self._data, self._in_document = "", [], False
        return event


class LineReader:
    """Reads a stream that has one JSON document on each line."""

    def __init__(self) -> None:
        self._unfinished = bytearray()

    def feed(self, received: bytes) -> list[Event]:
        self._unfinished += received
        if b"\n" not in received:
            return []
        *lines, self._unfinished = self._unfinished.split(b"\n")
        return [Event("", bytes(line)) for line in lines if line.strip()]

    def finish(self) -> list[Event]:
        return self.feed(b"\n")
