"""Cuts sources into chunks, and puts chosen chunks together again."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

from context_tiers.counting import Count
from fanfold.artifacts import Artifact
from fanfold.text import storable_text

CHUNK_CHARACTERS = (320, 160, 80, 40)
"""The first, unless the room is tiny. With few sizes, different jobs share their vectors."""
CHUNKS_IN_ROOM = 2.5
SENTENCE_CHARACTERS = 40
"""A shorter sentence means little alone, and is embedded with the next."""
QUERY_PART_CHARACTERS = 500
SAMPLE_CHARACTERS = 1000
# The splitter takes quadratic time on a long paragraph, and holds up all other threads meanwhile.
BLOCK_CHARACTERS = 16_000

_WRAPPED_LINE_END = re.compile(r"(?<=[\w,;)\"'”])\r?\n(?=[ \t]*[\"'“(]?[^\W\d])")


class Chunk(NamedTuple):
    """Chunks sort in document order."""

    source: int
    number: int
    start: int
    end: int


class Shelf:
    """A job's sources and their chunks, which are places in the text and no copies of it."""

    def __init__(self, sources: Sequence[Artifact], count: Count, room: int) -> None:
        self.sources = sources
        self.chunks: list[Chunk] = []
        self._texts = [_searchable_text(source) for source in sources]
        self._totals: list[int] = []
        for source, text in enumerate(self._texts):
            size = _chunk_size(text, count, room)
            spans = list(_spans(text, size // 2, size))
            self.chunks += (Chunk(source, number, *span) for number, span in enumerate(spans, 1))
            self._totals.append(len(spans))

    def sentences(self, chunk: Chunk) -> list[str]:
        """Each gets a vector of its own: in one for the whole chunk, its neighbours drown it."""
        text = self._texts[chunk.source][chunk.start : chunk.end]
        return _pieces(text, SENTENCE_CHARACTERS, CHUNK_CHARACTERS[0])

    def is_indivisible(self, source: int) -> bool:
        return self._totals[source] == 1 or not _has_text(self.sources[source])

    def shown(self, chunk: Chunk) -> str:
        """About what choosing this chunk adds to a prompt."""
        if self.is_indivisible(chunk.source):
            return self._texts[chunk.source]
        return self._passage(chunk, chunk)

    def excerpts(self, chosen: Iterable[Chunk]) -> list[Artifact]:
        by_source = defaultdict(list)
        for chunk in sorted(chosen):
            by_source[chunk.source].append(chunk)
        return [self._excerpt(source, chunks) for source, chunks in by_source.items()]

    def _excerpt(self, index: int, chunks: list[Chunk]) -> Artifact:
        source = self.sources[index]
        if self.is_indivisible(index) or len(chunks) == self._totals[index]:
            return source
        stretches = list(_stretches(chunks))
        kept = sum(last.end - first.start for first, last in stretches)
        return replace(
            source,
            text="\n".join(self._passage(first, last) for first, last in stretches),
            coverage=source.coverage * kept / len(self._texts[index]),
        )

    def _passage(self, first: Chunk, last: Chunk) -> str:
        parts = f"part {first.number}" if first == last else f"parts {first.number}-{last.number}"
        text = self._texts[first.source][first.start : last.end]
        return f"[{parts} of {self._totals[first.source]}] {text}"


def query_parts(query: str) -> list[str]:
    """A long query is searched for part by part, so that no embedder cuts it."""
    return _pieces(query, QUERY_PART_CHARACTERS, QUERY_PART_CHARACTERS)


def _has_text(source: Artifact) -> bool:
    return bool(source.text and not source.text.isspace())


def _searchable_text(source: Artifact) -> str:
    if _has_text(source):
        return source.text or ""
    columns = source.fields if source.data is None else {**source.fields, "data": source.data}
    return "\n".join(f"{name}: {value}" for name, value in columns.items()) or "(empty)"


def _chunk_size(text: str, count: Count, room: int) -> int:
    middle = max(0, len(text) - SAMPLE_CHARACTERS) // 2
    sample = text[middle : middle + SAMPLE_CHARACTERS]
    most = room / CHUNKS_IN_ROOM * len(sample) / max(1, count(sample))
    return next((size for size in CHUNK_CHARACTERS if size <= most), CHUNK_CHARACTERS[-1])


def _pieces(text: str, least: int, most: int) -> list[str]:
    """Never none, and never an empty one, which endpoints refuse."""
    return [text[start:end] for start, end in _spans(text, least, most)] or ["?"]


def _spans(text: str, least: int, most: int) -> Iterator[tuple[int, int]]:
    from semantic_text_splitter import TextSplitter

    splitter = TextSplitter((least, most))
    offset = 0
    while offset < len(text):
        end = _block_end(text, offset)
        # The splitter would rather cut at a line's end than a sentence's, even in wrapped prose.
        block = _WRAPPED_LINE_END.sub(lambda found: " " * len(found[0]), text[offset:end])
        for start, chunk in splitter.chunk_indices(storable_text(block)):
            yield offset + start, offset + start + len(chunk)
        offset = end


def _block_end(text: str, start: int) -> int:
    limit = start + BLOCK_CHARACTERS
    if limit >= len(text):
        return len(text)
    for boundary in ("\n\n", ". ", "\n", " "):
        if (found := text.rfind(boundary, start + BLOCK_CHARACTERS // 2, limit)) > 0:
            return found + len(boundary)
    return limit


def _stretches(chunks: list[Chunk]) -> Iterator[tuple[Chunk, Chunk]]:
    """The first and last of each run of neighbours."""
    for _, run in groupby(enumerate(chunks), lambda pair: pair[1].number - pair[0]):
        neighbours = [chunk for _, chunk in run]
        yield neighbours[0], neighbours[-1]
