"""Orders chunks by meaning and by shared words together."""

import math
from collections import Counter
from collections.abc import Sequence

from context_tiers.retrieval.chunking import Chunk
from fanfold.store.chunks import Match

FUSION_OFFSET = 2
"""Far below the customary 60: a small prompt must hold the very best of each ranking."""


def rank(chunks: Sequence[Chunk], matches: Sequence[Match]) -> list[Chunk]:
    """Best first, by reciprocal rank fusion. Ties stay in document order."""
    by_meaning = _reciprocal_ranks([match.similarity for match in matches])
    by_words = _reciprocal_ranks(word_scores(matches))
    scores = [
        meaning + (words if match.words else 0)
        for meaning, words, match in zip(by_meaning, by_words, matches, strict=True)
    ]
    return [chunks[index] for index in sorted(range(len(chunks)), key=lambda i: -scores[i])]


def word_scores(matches: Sequence[Match]) -> list[float]:
    """A shared word counts by its rarity among these chunks, which Postgres's own ranks ignore."""
    holders = Counter(word for match in matches for word in match.words)
    rarity = {word: math.log((len(matches) + 1) / count) for word, count in holders.items()}
    return [math.fsum(rarity[word] for word in match.words) for match in matches]


def _reciprocal_ranks(scores: Sequence[float]) -> list[float]:
    """Equal scores share the last of their places, so a word that many chunks hold lifts none."""
    places = {score: place for place, score in enumerate(sorted(scores, reverse=True), 1)}
    return [1 / (FUSION_OFFSET + places[score]) for score in scores]
