"""Fills the budget from ranked chunks, giving every source its chance.

Only rendering tells what a choice costs: a template may frame each source, or print it twice. So
counts of the chunks merely guide the search, and `spare` has the last word.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from statistics import fmean

from context_tiers.counting import Count
from context_tiers.retrieval.chunking import Chunk, Shelf
from fanfold.artifacts import Artifact

Spare = Callable[[Sequence[Artifact]], float]

NEWCOMER_TURN = 3
"""Without room for every source, each third place goes to the best source not yet seen."""
PASSES = 6
FULL_ENOUGH = 0.02
LOOKAHEAD_CHUNKS = 64
SAMPLE_CHUNKS = 16
ESTIMATED_GUESSES = 5


def pack(
    shelf: Shelf, ranked: Sequence[Chunk], count: Count, spare: Spare, room: int
) -> list[Artifact]:
    leaders: dict[int, Chunk] = {}
    for chunk in ranked:
        leaders.setdefault(chunk.source, chunk)
    ranked = [c for c in ranked if c is leaders[c.source] or not shelf.is_indivisible(c.source)]
    basket = _Basket(shelf, count, spare, room)
    if len(leaders) <= room and basket.take_all(list(leaders.values())):
        basket.fill([chunk for chunk in ranked if chunk is not leaders[chunk.source]])
    else:
        basket.fill(list(_in_turns(ranked, leaders.values())))
    return shelf.excerpts(basket.chosen)


def _in_turns(ranked: Sequence[Chunk], leaders: Iterable[Chunk]) -> Iterator[Chunk]:
    placed: set[Chunk] = set()
    best = (chunk for chunk in ranked if chunk not in placed)
    newcomers = (chunk for chunk in leaders if chunk not in placed)
    for turn in range(1, len(ranked) + 1):
        chunk = (next(newcomers, None) if turn % NEWCOMER_TURN == 0 else None) or next(best)
        placed.add(chunk)
        yield chunk


class _Basket:
    """What is chosen so far. It always fits."""

    def __init__(self, shelf: Shelf, count: Count, spare: Spare, room: int) -> None:
        self.chosen: list[Chunk] = []
        self._shelf = shelf
        self._count = count
        self._spare = spare
        self._room = room
        self._left: float = room

    def take_all(self, chunks: list[Chunk]) -> bool:
        left = self._left_with(chunks)
        if left >= 0:
            self.chosen += chunks
            self._left = left
        return left >= 0

    def fill(self, queue: list[Chunk]) -> None:
        """Take from the front. Step over a chunk that does not fit, while a later one might."""
        for _ in range(PASSES):
            if not queue or self._left < self._room * FULL_ENOUGH:
                return
            taken = self._take_front(queue)
            if taken == len(queue):
                return
            queue = self._after(queue[taken], queue[taken + 1 :])

    def _take_front(self, queue: list[Chunk]) -> int:
        """Take as many as fit, and say how many. A few guesses by proportion, then by halving."""
        before = self._left
        fitting, too_many = 0, len(queue) + 1
        guess = before / fmean(map(self._cost, queue[:SAMPLE_CHUNKS]))
        guesses = 0
        while too_many - fitting > 1:
            size = min(max(int(guess), fitting + 1), too_many - 1)
            left = self._left_with(queue[:size])
            if left >= 0:
                fitting, self._left = size, left
            else:
                too_many = size
            guesses += 1
            if guesses < ESTIMATED_GUESSES and left < before:
                guess = size * before / (before - left)
            else:
                guess = min(2 * size, (fitting + too_many) / 2)
        self.chosen += queue[:fitting]
        return fitting

    def _after(self, misfit: Chunk, queue: list[Chunk]) -> list[Chunk]:
        """The queue from the next chunk that is worth a try."""
        others = [chunk for chunk in queue if chunk.source != misfit.source]
        if others and all(chunk.source != misfit.source for chunk in self.chosen):
            # Its frame in the template may be what is too long, and would stop each of its chunks.
            queue, most = others, self._left
        else:
            most = min(self._left, self._cost(misfit) * 0.75)
        reach = queue[:LOOKAHEAD_CHUNKS] if self.chosen else queue
        return next((queue[i:] for i, chunk in enumerate(reach) if self._cost(chunk) <= most), [])

    def _cost(self, chunk: Chunk) -> int:
        return max(1, self._count(self._shelf.shown(chunk)))

    def _left_with(self, more: list[Chunk]) -> float:
        return self._spare(self._shelf.excerpts([*self.chosen, *more]))
