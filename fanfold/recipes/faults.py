"""Words a fault in a recipe: where it is, and what was probably meant."""

import json
from collections.abc import Iterable
from difflib import get_close_matches

Location = tuple[str | int, ...]
"""The keys and indexes that lead from the top of a recipe to one of its values."""

MAX_QUOTED_CHARACTERS = 80
MAX_LISTED_NAMES = 20


def quoted(value: object) -> str:
    if isinstance(value, str) and len(value) > MAX_QUOTED_CHARACTERS:
        value = value[:MAX_QUOTED_CHARACTERS] + "…"
    return json.dumps(value, ensure_ascii=False)


def step_place(outer_place: str, index: int, name: object) -> str:
    place = f"{outer_place}, step {index + 1}"
    return f"{place} {quoted(name)}" if name and isinstance(name, str) else place


def nearest(name: str, known: Iterable[str], likeness: float = 0.6) -> str | None:
    by_folded = {candidate.casefold(): candidate for candidate in sorted(known)}
    folded = name[:MAX_QUOTED_CHARACTERS].casefold()
    matches = get_close_matches(folded, by_folded, n=1, cutoff=likeness)
    return by_folded[matches[0]] if matches else None


def suggestion(name: str, known: Iterable[str], otherwise: str = "") -> str:
    """A sentence that offers the nearest known name, or else lists them."""
    names = sorted(known)
    if match := nearest(name, names):
        return f"Did you mean {quoted(match)}?"
    if not names:
        return otherwise
    more = ", …" if len(names) > MAX_LISTED_NAMES else "."
    return f"Choose from {', '.join(map(quoted, names[:MAX_LISTED_NAMES]))}{more}"
