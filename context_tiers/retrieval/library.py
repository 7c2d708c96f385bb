"""Compares texts with a query, embedding only those that the project has never embedded."""

import asyncio
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from hashlib import blake2b
from itertools import islice
from typing import TypeVar
from weakref import WeakKeyDictionary

from fanfold.providers.embeddings import Embedder
from fanfold.store import chunks
from fanfold.store.chunks import Match, NewChunk
from fanfold.store.database import Database, patiently, to_json
from fanfold.text import storable_text

T = TypeVar("T")

PAGE_PASSAGES = 256
EMBEDDING_BATCH = 32  # the most that some servers take

_under_way: WeakKeyDictionary[Embedder, dict[str, asyncio.Event]] = WeakKeyDictionary()
"""By hash, the texts that a job of this process is storing, and when it is done with them."""


@dataclass(frozen=True)
class Library:
    db: Database
    embedder: Embedder
    project_id: str
    run_id: str
    writer: str


async def search(
    library: Library, passages: Iterable[Sequence[str]], query: Sequence[str]
) -> list[Match]:
    """How well each passage, given as its sentences, matches. They are read a page at a time."""
    await patiently(partial(chunks.enable_vectors, library.db))
    # The query is stored like any sentence, so that it too has the same vector every time.
    asked = _by_hash(library, query)
    await _shelve(library, asked)
    matches: list[Match] = []
    pages = _batches((_by_hash(library, sentences) for sentences in passages), PAGE_PASSAGES)
    while page := await asyncio.to_thread(next, pages, None):
        texts = {hash: text for passage in page for hash, text in passage.items()}
        await _shelve(library, texts)
        found = await patiently(
            partial(chunks.match, library.db, library.run_id, list(texts), list(asked))
        )
        matches += (_best_of([found[hash] for hash in passage]) for passage in page)
    return matches


def _best_of(sentences: Sequence[Match]) -> Match:
    words = {word for sentence in sentences for word in sentence.words}
    return Match(max(sentence.similarity for sentence in sentences), sorted(words))


async def _shelve(library: Library, texts: Mapping[str, str]) -> None:
    """See that the run has these texts. Those that another job is busy with are waited for."""
    busy = _under_way.setdefault(library.embedder, {})
    while texts:
        others = {busy[hash] for hash in texts if hash in busy}
        mine = {hash: text for hash, text in texts.items() if hash not in busy}
        done = asyncio.Event()
        busy.update(dict.fromkeys(mine, done))
        try:
            if mine:
                await _store(library, mine)
        finally:
            for hash in mine:
                del busy[hash]
            done.set()
        for other in others:
            await other.wait()
        # The other job may have failed, or belong to another run: look at its texts again.
        texts = {hash: text for hash, text in texts.items() if hash not in mine}


async def _store(library: Library, texts: Mapping[str, str]) -> None:
    db, run_id, writer = library.db, library.run_id, library.writer
    lacking = await patiently(partial(chunks.adopt, db, run_id, writer, list(texts)))
    for hashes in _batches((hash for hash in texts if hash in lacking), EMBEDDING_BATCH):
        batch = [texts[hash] for hash in hashes]
        vectors = await library.embedder.embed(batch)
        rows = [NewChunk(*row) for row in zip(hashes, batch, vectors, strict=True)]
        await patiently(partial(chunks.add, db, run_id, writer, rows))


def _by_hash(library: Library, texts: Iterable[str]) -> dict[str, str]:
    model = library.embedder.settings
    scope = to_json([library.project_id, model.base_url, model.model])
    return {
        blake2b(f"{scope}{text}".encode(), digest_size=16).hexdigest(): text
        for text in map(storable_text, texts)
    }


def _batches(items: Iterable[T], size: int) -> Iterator[list[T]]:
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch
