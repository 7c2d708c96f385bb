"""Hands this process's counts to Ray as well, which exports them from each node's metrics port."""

from collections.abc import Mapping

from ray.util.metrics import Counter

from fanfold.metrics.tally import BUCKET_BOUNDS, METRICS, Series


class RayMetrics:
    """A histogram goes as three counters, because Ray's own would take each observation singly."""

    def __init__(self) -> None:
        self._counters: dict[str, Counter] = {}

    def add(self, batch: Mapping[Series, float]) -> None:
        for (name, part, *values), amount in batch.items():
            metric = METRICS[name]
            tags = dict(zip(metric.labels, values, strict=True))
            if part in ("total", "sum"):
                self._count(name if part == "total" else f"{name}_sum", name, tags, amount)
            else:
                self._count(f"{name}_count", name, tags, amount)
                for bound in BUCKET_BOUNDS[int(part) :]:
                    self._count(f"{name}_bucket", name, tags | {"le": bound}, amount)

    def _count(self, name: str, metric: str, tags: dict[str, str], amount: float) -> None:
        if name not in self._counters:
            self._counters[name] = Counter(name, METRICS[metric].meaning, tuple(tags))
        if amount > 0:  # Ray refuses zero
            self._counters[name].inc(amount, tags)
