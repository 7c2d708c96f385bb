"""What stands in for an answer that no model has given yet."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from context_tiers.counting import TokenCounter
from fanfold.artifacts import Artifact
from fanfold.errors import JobError

MOST_TOKENS = 1 << 20
BLOCK_TOKENS = 16

# Unicode keeps these three for a program's own use, so they are in no document.
_NOTHING, _TOKEN, _BLOCK = "\ufdd0", "\ufdd1", "\ufdd2"


class Guess(Artifact):
    """A result whose key and columns are known, but whose text and data are made up."""


def filler(tokens: int) -> str:
    """Text that counts as so many tokens. It is short, quick to count, and never empty."""
    blocks, rest = divmod(min(tokens, MOST_TOKENS), BLOCK_TOKENS)
    return _BLOCK * blocks + _TOKEN * rest or _NOTHING


class FillerCounter:
    def __init__(self, counter: TokenCounter) -> None:
        self.exact = counter.exact
        self._count = counter.count

    def count(self, text: str) -> int:
        if text.isascii():
            return self._count(text)
        filled = text.count(_BLOCK) * BLOCK_TOKENS + text.count(_TOKEN)
        rest = text.replace(_BLOCK, "").replace(_TOKEN, "").replace(_NOTHING, "")
        return filled + self._count(rest)


def has_guess(docs: Sequence[Artifact]) -> bool:
    return any(isinstance(doc, Guess) for doc in docs)


def reads_guess(use: Callable[[Sequence[Artifact]], object], docs: Sequence[Artifact]) -> bool:
    """Whether `use` looks at anything made up. One that keeps to keys and columns does not."""
    if not has_guess(docs):
        return False
    try:
        with suppress(JobError):
            use([_Sealed(**vars(doc)) if isinstance(doc, Guess) else doc for doc in docs])
    except _SealBroken:
        return True
    return False


class _SealBroken(BaseException):
    """Not an `Exception`, so that it passes through a plugin's handlers."""


class _Sealed(Artifact):
    def __getattribute__(self, name: str) -> Any:
        if name in ("text", "data"):
            raise _SealBroken
        return super().__getattribute__(name)
