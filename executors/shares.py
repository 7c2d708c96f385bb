"""Divides a model's `max_concurrency` among all executors, with no round trip for a call.

Each executor records what it holds and what it wants. It takes only what no other holds, and
gives up a place only when the call in it has ended, so the sum never passes the limit.
"""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from executors.gate import Gate
from fanfold.signals import doze
from fanfold.store import limits
from fanfold.store.database import Database, StoreUnavailableError

REVIEW_SECONDS = 0.1
SHARE_LIFE_SECONDS = 5.0
"""How long the share of an executor that died stays unused."""
TURN_SECONDS = 2.0
IDLE_REVIEWS = 10


class Share(NamedTuple):
    held: int
    wanted: int
    expires: float


def fair_shares(limit: int, wants: Mapping[str, int], turn: int) -> dict[str, int]:
    """Meet modest wants in full and split the rest evenly; if too few, the places go in turns."""
    wanting = sorted(name for name in wants if wants[name])
    if limit < len(wanting):
        chosen = {wanting[(turn + n) % len(wanting)] for n in range(limit)}
        return {name: int(name in chosen) for name in wants}
    shares, left = {}, limit
    for served, name in enumerate(sorted(wants, key=lambda name: (wants[name], name))):
        shares[name] = min(wants[name], left // (len(wants) - served))
        left -= shares[name]
    # What nobody wants is handed out too, so that a burst need not ask first.
    return {name: share + left // len(wants) for name, share in shares.items()}


class ShareKeeper:
    def __init__(self, db: Database, key: str, limit: int, executor: str, gate: Gate) -> None:
        self._db = db
        self._key = key
        self._limit = limit
        self._executor = executor
        self._gate = gate
        self._task = asyncio.create_task(self._keep())

    async def close(self) -> None:
        self._task.cancel()
        with suppress(StoreUnavailableError):
            await self._review(leaving=True)

    async def _keep(self) -> None:
        idle_reviews = IDLE_REVIEWS
        while True:
            if idle_reviews >= IDLE_REVIEWS and not self._gate.demand:
                await self._gate.starved.wait()
            idle_reviews = 0 if self._gate.demand else idle_reviews + 1
            # While Postgres is away nobody can take a share, so it is safe to keep this one.
            with suppress(StoreUnavailableError):
                await self._review(leaving=idle_reviews >= IDLE_REVIEWS)
            self._gate.starved.clear()
            await doze(self._gate.starved, REVIEW_SECONDS)

    async def _review(self, *, leaving: bool) -> None:
        """If another executor changes the record meanwhile, the next review tries again."""
        gate, me = self._gate, self._executor
        version, stored, now = await limits.read_record(self._db, self._key)
        shares = {name: Share(*share) for name, share in stored.items() if share[2] > now}
        before = shares.pop(me, Share(0, 0, now))
        wanted = min(gate.demand, self._limit)
        wants = {name: share.wanted for name, share in shares.items()} | {me: wanted}
        fair = fair_shares(self._limit, wants, turn=int(now // TURN_SECONDS))[me]
        free = self._limit - sum(share.held for share in shares.values())
        capacity = 0 if leaving else max(0, min(fair, free))
        gate.resize(min(gate.capacity, capacity))
        after = Share(max(capacity, gate.in_flight), wanted, now + SHARE_LIFE_SECONDS)
        if after[:2] == before[:2] and before.expires - now > SHARE_LIFE_SECONDS * 0.8:
            gate.resize(capacity)
            return
        if not leaving or after.held:
            shares[me] = after
        record = {name: list(share) for name, share in shares.items()}
        if await limits.replace_record(self._db, self._key, version, record):
            gate.resize(capacity)
