"""The schedule of a model's calls, which all executors share.

For each meter it holds one time: the moment up to which the rate is spoken for. A call starts once
every meter is free, and then occupies each for as long as its amount takes at that rate. So a
fractional rate, or a call worth many seconds, needs no special case, and time that passes unused
is gone: nothing is saved up by being idle.
"""

from collections.abc import Mapping

from executors.rates.metering import Load

LEEWAY_SECONDS = 0.2
"""Small calls may use this much of the recent past. Without it, a mix of calls bound by requests
and calls bound by tokens would reach neither limit."""


class Timeline:
    def __init__(
        self, busy_until: Mapping[str, float], rates: Mapping[str, float], now: float
    ) -> None:
        """`rates` are for a second."""
        self.busy_until = {meter: busy_until.get(meter, 0.0) for meter in rates}
        self.rates = rates
        self._now = now

    @property
    def backlog_seconds(self) -> float:
        """How long a call that was booked now would have to wait."""
        return max([self._now, *self.busy_until.values()]) - self._now

    def book(self, load: Load) -> float:
        """Returns when the call may start."""
        start = self._now + self.backlog_seconds
        for meter, rate in self.rates.items():
            seconds = load[meter] / rate
            earliest = start - max(0.0, LEEWAY_SECONDS - seconds)
            self.busy_until[meter] = max(self.busy_until[meter], earliest) + seconds
        return start

    def correct(self, owed: Load) -> None:
        """Calls counted for so much more than was booked for them; or less, where negative."""
        for meter, rate in self.rates.items():
            if amount := owed.get(meter):
                busy_until = max(self.busy_until[meter], self._now - LEEWAY_SECONDS)
                self.busy_until[meter] = busy_until + amount / rate
