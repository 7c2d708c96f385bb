"""How long to wait between tries, and when to give up."""

import logging
import random
import time

from fanfold.client.errors import ClientError

logger = logging.getLogger(__name__)

PATIENCE_SECONDS = 60.0
FIRST_DELAY_SECONDS = 0.05
LONGEST_DELAY_SECONDS = 2.0
WARN_AFTER_SECONDS = 2.0

_PASSING_STATUSES = (502, 503, 504)
_PASSING_CODES = ("unreachable", "too_many_streams")


class Patience:
    """Lasts through one outage, which begins at the first failure."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self.renew()

    def renew(self) -> None:
        self._since: float | None = None
        self._delay = FIRST_DELAY_SECONDS
        self._has_warned = False

    def delay_after(self, error: ClientError) -> float:
        """Raises the error if trying again cannot help, or has gone on for long enough."""
        now = time.monotonic()
        self._since = self._since or now
        left = self._since + self._seconds - now
        if left <= 0 or not (error.code in _PASSING_CODES or error.status in _PASSING_STATUSES):
            raise error
        if now - self._since > WARN_AFTER_SECONDS and not self._has_warned:
            logger.warning("%s Trying for another %.0f s.", error, left)
            self._has_warned = True
        self._delay = min(2 * self._delay, LONGEST_DELAY_SECONDS)
        # Jitter, or all clients of a restarted server would come back at once.
        return min(random.uniform(0.5, 1) * self._delay, left)
