"""Tier 3, `retrieve`: fills a prompt with the parts of its sources that bear on a query.

chunking ► library (embed, store, compare) ► ranking ► packing
"""

import asyncio
from collections.abc import Callable, Sequence

from context_tiers.retrieval.chunking import Shelf, query_parts
from context_tiers.retrieval.library import Library, search
from context_tiers.retrieval.packing import pack
from context_tiers.retrieval.ranking import rank
from fanfold.artifacts import Artifact

__all__ = ["Library", "retrieve"]


async def retrieve(
    library: Library,
    sources: Sequence[Artifact],
    query: str,
    count: Callable[[str], int],
    spare: Callable[[Sequence[Artifact]], float],
    room: int,
) -> list[Artifact]:
    """The sources in their order, cut down until `spare` is not negative; [] if nothing fits.

    `count` counts the answering model's tokens. `spare` renders the prompt over some documents and
    returns the budget less its tokens. `room` is roughly how many are left for the sources' text.
    """
    if not sources or room <= 0:
        return []
    shelf = await asyncio.to_thread(Shelf, sources, count, room)
    parts = await asyncio.to_thread(query_parts, query)
    matches = await search(library, map(shelf.sentences, shelf.chunks), parts)
    ranked = await asyncio.to_thread(rank, shelf.chunks, matches)
    return await asyncio.to_thread(pack, shelf, ranked, count, spare, room)
