"""Turns the pieces of text that a server streams into deltas that can be stored one by one."""

import codecs
import re

from fanfold.providers.chat import Delta, OnDelta
from fanfold.text import storable_text

_HALF_PAIR = re.compile("[\ud800-\udc7f\udd00-\udfff]")  # the surrogates that stand for no byte


def give(on_delta: OnDelta, piece: str, *, is_thinking: bool = False) -> None:
    """For the servers that never split a character."""
    if text := storable_text(piece):
        on_delta(Delta(text, is_thinking))


class StreamedText:
    """Holds back the start of a character until the next piece brings its end.

    A piece may end in half of a surrogate pair, or in bytes decoded with "surrogateescape".
    """

    def __init__(self, on_delta: OnDelta, *, is_thinking: bool = False) -> None:
        self._on_delta = on_delta
        self._is_thinking = is_thinking
        self._given: list[str] = []
        self._first_half = ""
        self._utf8 = codecs.getincrementaldecoder("utf-8")(errors="replace")

    @property
    def has_begun(self) -> bool:
        return bool(self._given)

    def add(self, piece: str) -> None:
        text, self._first_half = self._first_half + piece, ""
        if "\ud800" <= text[-1:] <= "\udbff":
            text, self._first_half = text[:-1], text[-1]
        self._give(self._mend(text))

    def finish(self) -> str:
        """Give up on what is held back, and return the deltas joined."""
        self._give(self._utf8.decode(b"", final=True) + self._first_half)
        return "".join(self._given)

    def _mend(self, text: str) -> str:
        paired = text.encode("utf-16-le", "surrogatepass").decode("utf-16-le", "surrogatepass")
        whole = _HALF_PAIR.sub("\N{REPLACEMENT CHARACTER}", paired)
        return self._utf8.decode(whole.encode(errors="surrogateescape"))

    def _give(self, text: str) -> None:
        if text := storable_text(text):
            self._given.append(text)
            self._on_delta(Delta(text, self._is_thinking))
