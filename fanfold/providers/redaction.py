"""Takes a key out of a server's message. Servers echo keys whole, cut short or starred out."""

import re

HIDDEN = "[key]"
_TELLING_CHARACTERS = 8
_END_CHARACTERS = 4

_WORD = re.compile(r"[\w*…+/~-]+(?:\.+[\w*…+/~-]+)*(?:\.{3})?")
_MASK = re.compile(r"\*+|…|\.{2,}")


def without_key(text: str, key: str) -> str:
    if not key:
        return text
    # A placeholder such as "x", which local servers take, must not blot out ordinary words.
    whole = re.escape(key) if len(key) >= _TELLING_CHARACTERS else rf"\b{re.escape(key)}\b"
    pieces = re.split(whole, text)
    return HIDDEN.join(
        _WORD.sub(lambda word: HIDDEN if _gives_away(word[0], key) else word[0], piece)
        for piece in pieces
    )


def _gives_away(word: str, key: str) -> bool:
    starts = range(len(word) - _TELLING_CHARACTERS + 1)
    if any(word[start : start + _TELLING_CHARACTERS] in key for start in starts):
        return True
    parts = _MASK.split(word)
    shortest = 1 if len(parts) > 1 else _END_CHARACTERS
    return any(
        len(part) >= shortest and (key.startswith(part) or key.endswith(part)) for part in parts
    )
