"""A scrape: the shared totals and the queue's present state, in Prometheus's text format."""

import asyncio
from collections import defaultdict
from collections.abc import Coroutine, Iterator
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, TypeVar

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily
from prometheus_client.core import Metric as Family
from redis.exceptions import RedisError

from fanfold.errors import ServiceError
from fanfold.jobs import Priority
from fanfold.metrics.publishing import read_totals
from fanfold.metrics.tally import BUCKET_BOUNDS, METRICS, Histogram, Metric, Series
from fanfold.runs import DEFAULT_PROJECT
from fanfold.store.database import Database
from fanfold.store.queue_depth import Depth, queue_depths
from fanfold.store.workers import ready_workers

T = TypeVar("T")

PATIENCE_SECONDS = 3
"""Well within Prometheus's ten, so that a service that hangs is reported as down."""


async def scrape(db: Database, redis_url: str, open_streams: int) -> bytes:
    async def read_queue() -> tuple[list[Depth], int]:
        return await queue_depths(db), await ready_workers(db)

    totals, queue = await asyncio.gather(_try(read_totals(redis_url)), _try(read_queue()))
    families: list[Family] = [
        _gauge("redis_up", "Redis answered this scrape.", totals is not None),
        _gauge("postgres_up", "Postgres answered this scrape.", queue is not None),
        _gauge("open_streams", "Streams open on this API process.", open_streams),
    ]
    # What cannot be read is left out. A zero would pass for an empty queue, or a counter's reset.
    if queue is not None:
        families += _queue_families(*queue)
    if totals is not None:
        families += _total_families(totals)
    return generate_latest(_Collected(families))


@dataclass
class _Collected:
    families: list[Family]

    def collect(self) -> list[Family]:
        return self.families


async def _try(read: Coroutine[Any, Any, T]) -> T | None:
    # Not asyncio.timeout, which would wait while the driver asks a frozen server to cancel.
    task = asyncio.create_task(_unless_down(read))
    try:
        await asyncio.wait([task], timeout=PATIENCE_SECONDS)
        return task.result() if task.done() else None
    finally:
        task.cancel()


async def _unless_down(read: Coroutine[Any, Any, T]) -> T | None:
    try:
        return await read
    except (ServiceError, RedisError, OSError):
        return None


def _gauge(name: str, meaning: str, value: float) -> Family:
    return GaugeMetricFamily(f"fanfold_{name}", meaning, value)


def _queue_families(depths: list[Depth], workers: int) -> list[Family]:
    waiting = GaugeMetricFamily(
        "fanfold_queue_depth", "Root jobs that wait for a worker.", labels=["project", "priority"]
    )
    oldest = GaugeMetricFamily(
        "fanfold_queue_oldest_seconds", "How long the oldest has waited.", labels=["priority"]
    )
    under_way = GaugeMetricFamily(
        "fanfold_jobs_under_way", "Root jobs that a planner holds.", labels=["priority"]
    )
    for priority in map(str, Priority):
        alike = [depth for depth in depths if depth.priority == priority]
        by_project = {DEFAULT_PROJECT: 0} | {depth.project_id: depth.waiting for depth in alike}
        for project, number in by_project.items():
            waiting.add_metric([project, priority], number)
        oldest.add_metric([priority], max((depth.oldest_seconds for depth in alike), default=0))
        under_way.add_metric([priority], sum(depth.under_way for depth in alike))
    return [waiting, oldest, under_way, _gauge("ready_workers", "Workers taking jobs.", workers)]


def _total_families(totals: dict[Series, float]) -> Iterator[Family]:
    by_metric: dict[str, dict[tuple[str, ...], dict[str, float]]] = defaultdict(dict)
    for (name, part, *labels), total in sorted(totals.items()):
        by_metric[name].setdefault(tuple(labels), {})[part] = total
    for name, metric in METRICS.items():
        yield _family(metric, by_metric[name] or ({} if metric.labels else {(): {}}))


def _family(metric: Metric, parts_by_labels: dict[tuple[str, ...], dict[str, float]]) -> Family:
    if not isinstance(metric, Histogram):
        counter = CounterMetricFamily(metric.name, metric.meaning, labels=metric.labels)
        for labels, parts in parts_by_labels.items():
            counter.add_metric(labels, parts.get("total", 0))
        return counter
    histogram = HistogramMetricFamily(metric.name, metric.meaning, labels=metric.labels)
    for labels, parts in parts_by_labels.items():
        counts = accumulate(parts.get(str(index), 0) for index in range(len(BUCKET_BOUNDS)))
        buckets = list(zip(BUCKET_BOUNDS, counts, strict=True))
        histogram.add_metric(labels, buckets, parts.get("sum", 0))
    return histogram
