"""Gives each column of one input a single spelling, whatever its letter case in each file."""

import unicodedata
from collections.abc import Collection, Iterable

from fanfold.errors import InputError
from fanfold.text import storable_text

ID = "id"
TEXT = "text"
SOURCE_ID = "source_id"


class Columns:
    def __init__(self, text_field: str | None, spellings: Collection[str]) -> None:
        self.text_field = text_field
        # Sorted, so that a recipe with two spellings of a name gives the same one every time.
        preferred = [ID, TEXT, *sorted(spellings), SOURCE_ID]
        self._spellings = {fold(name): name for name in preferred}
        self._folded_text = fold(text_field or TEXT)
        self._expected = {*self._spellings, self._folded_text}

    def spell(self, names: Iterable[object], place: str) -> list[str]:
        spelled = [self._spellings.setdefault(fold(name), _tidy(name)) for name in names]
        require_distinct(spelled, place)
        return spelled

    def is_text(self, name: object) -> bool:
        return fold(name) == self._folded_text

    def is_expected(self, name: object) -> bool:
        """Whether Fanfold or the recipe knows this name, which marks its row as a header."""
        return fold(name) in self._expected


def require_distinct(names: Iterable[str], place: str) -> None:
    seen = set()
    for name in names:
        if fold(name) in seen:
            raise InputError(
                f'{place}: two columns are named "{name}" (letter case does not count). '
                "Rename one of them."
            )
        seen.add(fold(name))


def fold(name: object) -> str:
    return _tidy(name).casefold()


def _tidy(name: object) -> str:
    visible = storable_text(str(name)).replace("\ufeff", "").replace("\u200b", "")
    return unicodedata.normalize("NFC", visible.strip())
