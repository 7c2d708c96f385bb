"""Keeps the garbage collector's pauses short, and hands memory back when a crowd has left.

Closed streams leave cycles in the collector's oldest generation, which a quiet process never
visits, and glibc keeps freed pages for itself.
"""

import ctypes
import gc

from api.streams.seats import Seats

CROWD = 500
COLLECTOR_THRESHOLDS = (10_000, 1, 30)
"""The first is above the coming and going of waiting streams, which would set collections off.
The second keeps a young collection short, and the third makes a full one rare."""


class Sweeper:
    def __init__(self, seats: Seats) -> None:
        self._seats = seats
        self._taken_before = 0
        self._peak = 0
        # Otherwise each full collection, during which no stream moves, would walk every module.
        gc.freeze()
        gc.set_threshold(*COLLECTOR_THRESHOLDS)

    async def sweep(self) -> None:
        taken = self._seats.taken
        is_emptying, self._taken_before = taken < self._taken_before, taken
        self._peak = max(self._peak, taken)
        if not is_emptying and self._peak - taken >= max(CROWD, taken):
            self._peak = taken
            gc.collect()
            if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
                trim(0)
