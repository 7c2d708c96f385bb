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

PAGE_CHUNKS = 512
EMBEDDING_BATCH = 32  # the most that some servers take

_under_way: WeakKeyDictionary[Embedder, dict[str, asyncio.Event]] = WeakKeyDictionary()
"""By hash, the chunks that a job of this process is storing, and when it is done with them."""


@dataclass(frozen=True)
class Library:
    db: Database
    embedder: Embedder
    project_id: str
    run_id: str
    writer: str


async def search(library: Library, texts: Iterable[str], query: Sequence[str]) -> list[Match]:
    """How well each text matches. Only a page of the texts is in memory at a time."""
    await patiently(partial(chunks.enable_vectors, library.db))
    # The query is stored like any chunk, so that it too has the same vector every time.
    asked = {_hash(library, part): part for part in query}
    await _shelve(library, asked)
    matches: list[Match] = []
    for page in _batches(texts, PAGE_CHUNKS):
        hashes = [_hash(library, text) for text in page]
        by_hash = dict(zip(hashes, page, strict=True))
        await _shelve(library, by_hash)
        found = await patiently(
            partial(chunks.match, library.db, library.run_id, list(by_hash), list(asked))
        )
        matches += (found[hash] for hash in hashes)
    return matches


async def _shelve(library: Library, texts: Mapping[str, str]) -> None:
    """See that the run has these chunks. Those that another job is busy with are waited for."""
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
        # The other job may have failed, or belong to another run: look at its chunks again.
        texts = {hash: text for hash, text in texts.items() if hash not in mine}


async def _store(library: Library, texts: Mapping[str, str]) -> None:
    db, run_id, writer = library.db, library.run_id, library.writer
    lacking = await patiently(partial(chunks.adopt, db, run_id, writer, list(texts)))
    for hashes in _batches((hash for hash in texts if hash in lacking), EMBEDDING_BATCH):
        batch = [storable_text(texts[hash]) for hash in hashes]
        vectors = await library.embedder.embed(batch)
        rows = [NewChunk(*row) for row in zip(hashes, batch, vectors, strict=True)]
        await patiently(partial(chunks.add, db, run_id, writer, rows))


def _hash(library: Library, text: str) -> str:
    model = library.embedder.settings
    identity = [library.project_id, model.base_url, model.model, storable_text(text)]
    return blake2b(to_json(identity).encode(), digest_size=16).hexdigest()


def _batches(items: Iterable[T], size: int) -> Iterator[list[T]]:
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch
