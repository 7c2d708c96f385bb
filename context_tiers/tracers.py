"""Follows text through a template, to tell a filter that restyles it from one that cuts it.

A tracer is a private-use character put among the words. It has no case, needs no escaping and
is no space, so it comes through `upper`, `tojson` or `replace`, and goes only where text is cut.
"""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import count
from urllib.parse import unquote

_FIRST, _KINDS = 0x100000, 0xFFFE
_TRACER = re.compile("[\U00100000-\U0010fffd]")
# Markup is passed over, since `striptags` takes no text away. Some scripts have no spaces.
_TAG_OR_WORD = re.compile(r"</?[A-Za-z!][^<>]*>|([^\s<]{1,30})")


def tracers() -> Iterator[str]:
    return (chr(_FIRST + number % _KINDS) for number in count())


def tracers_in(text: str) -> Counter[str]:
    return Counter(_TRACER.findall(unquote(text)))


def traced_throughout(text: str, supply: Iterator[str]) -> str:
    """With a tracer after every word."""
    return _TAG_OR_WORD.sub(lambda found: found[0] + (next(supply) if found[1] else ""), text)


def traced_at_ends(text: str, supply: Iterator[str]) -> str:
    """Its phrases stay as they are, so a template that cuts at one still finds it."""
    words = [found.span() for found in _TAG_OR_WORD.finditer(text) if found[1]]
    if not words:
        return text
    start, end = words[0][0], words[-1][1]
    return f"{text[:start]}{next(supply)}{text[start:end]}{next(supply)}{text[end:]}"
