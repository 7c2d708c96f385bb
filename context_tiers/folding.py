"""Tier 3, `fold`: the step's prompt over pieces that fit, then over their answers, as a tree."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from context_tiers.frame import Frame
from context_tiers.packing import cut_stably, pack
from context_tiers.tiers import NoFitError
from fanfold import ids
from fanfold.artifacts import Artifact

LEAST_SHRINKAGE = 0.9
MOST_LEVELS = 40
LEAST_TEXT_TOKENS = 16
SLACK_TOKENS = 2
"""For each input: what joins it to the next, or a longer number before it."""


class Branch(NamedTuple):
    parts: list[Artifact]
    mark: str
    """Ranks the boundary before its answer on the next level."""


@dataclass(frozen=True)
class Level:
    branches: list[Branch]
    tokens: int


def plan_level(
    frame: Frame,
    parts: Sequence[Artifact],
    marks: Sequence[str],
    budget: float,
    tokens_before: int | None,
) -> Level:
    """Group `parts` into prompts that fit. They are answers if a level came before."""
    overhead = _overhead(frame, parts[0])
    sizes = [_size(frame, part, overhead) for part in parts]
    has_shrunk = tokens_before is None or sum(sizes) <= tokens_before * LEAST_SHRINKAGE
    # The caller has found that the whole does not fit, whatever these estimates say.
    room = min(budget - overhead, sum(sizes) - 1)
    pieces: list[tuple[Artifact, str, int]] = []
    for part, mark, size in zip(parts, marks, sizes, strict=True):
        if size <= room:
            pieces.append((part, mark, size))
            continue
        for piece in _cut(frame, part, overhead + room - SLACK_TOKENS):
            piece_mark = ids.place(frame.body.read(piece))
            pieces.append((piece, piece_mark, _size(frame, piece, overhead)))
    runs = pack([size for *_, size in pieces], [mark for _, mark, _ in pieces], room)
    if not has_shrunk and len(runs) >= len(parts):
        raise NoFitError(
            f"its answers do not shrink: {tokens_before:,} tokens became {sum(sizes):,}"
        )
    branches = [
        Branch([pieces[n][0] for n in run], ids.place(pieces[run.start][1])) for run in runs
    ]
    for branch in branches:
        frame.check_whole(frame.docs_with(branch.parts))
    return Level(branches, sum(sizes))


def _overhead(frame: Frame, example: Artifact) -> int:
    """The tokens that a prompt has however many parts are in it."""
    blank = frame.body.write(example, "")
    one = frame.measure(frame.docs_with([blank]))
    if not frame.takes_any_number:
        return one
    return max(0, one - (frame.measure([blank, blank]) - one))


def _size(frame: Frame, part: Artifact, overhead: int) -> int:
    return frame.measure(frame.docs_with([part])) - overhead + SLACK_TOKENS


def _cut(frame: Frame, part: Artifact, budget: float) -> list[Artifact]:
    room = frame.room_for_text(part, budget)
    if room < LEAST_TEXT_TOKENS:
        raise frame.no_room("a piece of an input")
    texts = cut_stably(frame.body.read(part), room, frame.count)
    return [frame.body.write(part, text) for text in texts]
