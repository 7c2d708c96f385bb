"""Counts that have not yet been handed on."""

import math
import threading
from bisect import bisect_left
from collections import defaultdict

BUCKET_SECONDS = (0.005, 0.025, 0.1, 0.25, 1, 5, 15, 60, 300, 3600)
BUCKET_BOUNDS = (*(str(float(bound)) for bound in BUCKET_SECONDS), "+Inf")
MAX_LABEL_SETS = 200
"""For each metric. A handler can invent causes without end; those past the limit are `OTHER`."""
MAX_LABEL_CHARACTERS = 100
OTHER = "other"

Series = tuple[str, ...]
"""A metric's name, the part of it ("total", "sum" or a bucket's index), and its labels' values."""

METRICS: dict[str, "Metric"] = {}
unsent: defaultdict[Series, float] = defaultdict(float)
_counting = threading.Lock()


class Metric:
    def __init__(self, name: str, meaning: str, *labels: str) -> None:
        self.name = f"fanfold_{name}"
        self.meaning = meaning
        self.labels = labels
        self._seen: dict[tuple[str, ...], tuple[str, ...]] = {}
        METRICS[self.name] = self

    def _admit(self, values: tuple[str, ...]) -> tuple[str, ...]:
        if values not in self._seen:
            if len(values) != len(self.labels):
                raise TypeError(f"{self.name} has the labels {self.labels}.")
            if len(self._seen) >= MAX_LABEL_SETS:
                return (OTHER,) * len(values)
            self._seen[values] = tuple(map(_label, values))
        return self._seen[values]


class Counter(Metric):
    def add(self, *labels: str, amount: float = 1) -> None:
        # Amounts come from providers too, and one bad one would spoil the total for good.
        if 0 <= amount < math.inf:
            with _counting:
                unsent[self.name, "total", *self._admit(labels)] += amount


class Histogram(Metric):
    def observe(self, seconds: float, *labels: str) -> None:
        seconds = max(seconds, 0)  # it may be the difference of two machines' clocks
        with _counting:
            labels = self._admit(labels)
            unsent[self.name, str(bisect_left(BUCKET_SECONDS, seconds)), *labels] += 1
            unsent[self.name, "sum", *labels] += seconds


def take_unsent() -> dict[Series, float]:
    with _counting:
        taken = dict(unsent)
        unsent.clear()
    return taken


def _label(value: str) -> str:
    return str(value)[:MAX_LABEL_CHARACTERS].encode(errors="replace").decode()
