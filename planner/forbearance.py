"""After an outage of Postgres every lease looks abandoned. Its holder gets a moment to return.

Taking such a run over would shut out executors that hold paid answers, waiting to be stored.
"""

from collections.abc import Sequence

from fanfold.settings import Settings
from fanfold.store.claims import Entry

RETURN_SECONDS = 3.0
SHORTEST_SILENCE_SECONDS = 1.0
"""An idle planner reads the queue more often than this."""


class Forbearance:
    def __init__(self, settings: Settings) -> None:
        could_cost_a_lease = settings.lease_seconds - settings.heartbeat_seconds
        self._silence_seconds = max(SHORTEST_SILENCE_SECONDS, could_cost_a_lease / 2)
        self._last_read: float | None = None
        self._has_failed = False
        self._until = 0.0

    def note_failure(self) -> None:
        self._has_failed = True

    def applied_to(self, queue: Sequence[Entry], now: float) -> Sequence[Entry]:
        """Call it with each reading of the queue. A Postgres that hung shows only as a gap."""
        was_silent = self._last_read is not None and now - self._last_read > self._silence_seconds
        if self._has_failed or was_silent:
            self._until = now + RETURN_SECONDS
        self._last_read, self._has_failed = now, False
        if now >= self._until:
            return queue
        return [e._replace(is_claimable=False) if e.is_started else e for e in queue]
