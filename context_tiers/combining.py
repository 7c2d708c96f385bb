"""Tier 2: has a model merge the sources, removing only repetition."""

from collections.abc import Sequence
from typing import NamedTuple

from context_tiers.budget import Window
from context_tiers.frame import Frame
from context_tiers.packing import cut_stably, marks_of, pack
from context_tiers.tiers import NoFitError
from fanfold import ids
from fanfold.providers.chat import Message

MOST_PIECES = 16
REMINDER_SHARE = 0.15
"""Of the room for a piece, kept for naming what a first merge lost."""
LEAST_PIECE_TOKENS = 16

_SEPARATOR = "\n\n"
_TASK = (
    "Merge the text below into a shorter one. Remove only repetition. Keep every fact and "
    "argument, and copy every number, identifier, name and quotation exactly. "
    "Reply with the merged text alone."
)
_REMINDER = "\nAn earlier merge lost these, so be sure to keep them: "


class Passage(NamedTuple):
    text: str
    source_ids: list[str]


def merge_messages(text: str, lost: Sequence[str] = ()) -> list[Message]:
    reminder = _REMINDER + "; ".join(lost) if lost else ""
    return [{"role": "user", "content": f"{_TASK}{reminder}{_SEPARATOR}{text}"}]


def merge_output_tokens(window: Window, model_limit: int) -> int:
    """A merge may be as long as its sources, so the two share the window evenly."""
    whole = window.budget(0, messages=1, steady=True) - window.count(_TASK + _REMINDER)
    return int(max(1, min(model_limit, whole * (1 - REMINDER_SHARE) / 2)))


def plan_merges(frame: Frame, window: Window, output_tokens: int) -> list[Passage]:
    """Pieces small enough that both the prompt and a merge that removes nothing fit `window`."""
    count = window.count
    prompt_room = window.budget(output_tokens, 1, steady=True) - count(_TASK + _REMINDER)
    room = int(min(prompt_room * (1 - REMINDER_SHARE), output_tokens / window.steady_margin))
    texts = list(map(frame.passage, frame.movable))
    if room < LEAST_PIECE_TOKENS or sum(map(count, texts)) > room * MOST_PIECES:
        raise NoFitError(_too_many(room))
    parts: list[tuple[str, str, str]] = []
    for source, mark, text in zip(frame.movable, marks_of(frame.movable), texts, strict=True):
        pieces = [text] if count(text) <= room else cut_stably(text, room, count)
        parts += [(p, mark if p is text else ids.place(p), source.id) for p in pieces]
    gap = count(_SEPARATOR)
    runs = pack([count(text) + gap for text, *_ in parts], [p[1] for p in parts], room + gap)
    if len(runs) > MOST_PIECES:
        raise NoFitError(_too_many(room))
    return [
        Passage(
            _SEPARATOR.join(parts[n][0] for n in run), list(dict.fromkeys(parts[n][2] for n in run))
        )
        for run in runs
    ]


def nameable(lost: Sequence[str], text: str, window: Window, output_tokens: int) -> list[str]:
    """As many of the lost facts as a second prompt has room for."""
    room = window.budget(output_tokens, 1, steady=True) - window.count(_TASK + _REMINDER + text)
    named = []
    for fact in lost:
        cost = window.count(f"{fact}; ")
        if cost < room - len(_SEPARATOR):
            named.append(fact)
            room -= cost
    return named


def _too_many(room: int) -> str:
    return f"it would take more than {MOST_PIECES} pieces of {max(room, 0):,} tokens"
