"""How many executors the work calls for."""

import math
from collections import deque
from collections.abc import Sequence

from executors.tasks import Load

BUSY_SHARE = 0.7
"""Of a core. An executor is one event loop, so beyond this its calls queue for the processor."""
GROW_AFTER_SECONDS = 3.0


def executors_needed(loads: Sequence[Load], calls_per_executor: int, most: int) -> int:
    """An executor starts every call that the limits allow, so calls in flight are the demand.

    Whatever still waits, waits for a limit, which another executor would not lift, or for the
    processor, which shows in `cpu`.
    """
    for_calls = sum(load.calls for load in loads) / calls_per_executor
    for_processor = sum(min(load.cpu, 1.0) for load in loads if load.jobs) / BUSY_SHARE
    return max(1, min(most, math.ceil(max(for_calls, for_processor))))


class Trend:
    """Follows only a need that lasts: a node takes minutes to come, and is billed meanwhile."""

    def __init__(self, idle_seconds: float) -> None:
        self._idle_seconds = idle_seconds
        self._needs: deque[tuple[float, int]] = deque()
        self._size = 1

    def size(self, needed: int, now: float) -> int:
        needs = self._needs
        if not needs:
            needs.append((now, self._size))
        needs.append((now, needed))
        while needs[1][0] < now - max(self._idle_seconds, GROW_AFTER_SECONDS):
            needs.popleft()
        floor = min(self._since(now - GROW_AFTER_SECONDS))
        ceiling = max(self._since(now - self._idle_seconds))
        self._size = min(max(self._size, floor), ceiling)
        return self._size

    def _since(self, moment: float) -> list[int]:
        """The needs since then, with the one that held at that moment."""
        earlier = [need for at, need in self._needs if at <= moment]
        return (earlier[-1:] or [self._needs[0][1]]) + [n for at, n in self._needs if at > moment]
