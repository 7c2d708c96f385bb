"""The totals of all processes, in Redis. They are keys, so each Redis database has its own."""

import asyncio
import secrets
from collections.abc import Callable, Mapping
from contextlib import suppress

import orjson
from redis.asyncio import Redis
from redis.exceptions import RedisError

from fanfold.metrics.tally import MAX_LABEL_SETS, OTHER, Series, take_unsent
from fanfold.signals import TIMEOUT_SECONDS, open_redis

PUBLISH_SECONDS = 1.0
RECEIPT_SECONDS = 24 * 3600

Listener = Callable[[Mapping[Series, float]], None]
"""Is shown each batch of counts, once."""

_TOTALS = "fanfold:metrics:totals"
_ADMITTED = "fanfold:metrics:admitted"
_RECEIPTS = "fanfold:metrics:receipts"

# The receipt is the number of a process's last batch: one whose reply was lost is sent again, and
# must not count twice. Label sets are limited here too, because processes come and go.
_ADD_BATCH = f"""
    local totals, admitted, receipt = unpack(KEYS)
    if tonumber(redis.call('GET', receipt) or 0) >= tonumber(ARGV[1]) then return end
    redis.call('SET', receipt, ARGV[1], 'EX', {RECEIPT_SECONDS})
    for _, entry in ipairs(cjson.decode(ARGV[2])) do
        local metric, label_set, series, overflow, amount = unpack(entry)
        if redis.call('HEXISTS', admitted, label_set) == 0 then
            if tonumber(redis.call('HGET', admitted, metric) or 0) < {MAX_LABEL_SETS} then
                redis.call('HINCRBY', admitted, metric, 1)
                redis.call('HSET', admitted, label_set, 1)
            else
                series = overflow
            end
        end
        redis.call('HINCRBYFLOAT', totals, series, amount)
    end
"""


async def keep_publishing(redis_url: str, listener: Listener | None = None) -> None:
    """Until cancelled, add this process's tally to the totals. While Redis is down, it is kept."""
    redis = open_redis(redis_url)
    publisher = Publisher(redis, listener)
    try:
        while True:
            await publisher.publish()
            await asyncio.sleep(PUBLISH_SECONDS)
    finally:
        await publisher.publish()
        await redis.aclose()


class Publisher:
    def __init__(self, redis: Redis, listener: Listener | None = None) -> None:
        self._redis = redis
        self._listener = listener
        self._receipt = f"{_RECEIPTS}:{secrets.token_hex(8)}"
        self._number = 0
        self._batch: dict[Series, float] = {}

    async def publish(self) -> None:
        with suppress(RedisError, OSError):
            async with asyncio.timeout(TIMEOUT_SECONDS):
                await self._send()  # whatever is left from a failed try
                self._number, self._batch = self._number + 1, take_unsent()
                if self._listener:
                    self._listener(self._batch)
                await self._send()

    async def _send(self) -> None:
        if self._batch:
            entries = _json([_entry(series, amount) for series, amount in self._batch.items()])
            keys = (_TOTALS, _ADMITTED, self._receipt)
            await self._redis.eval(_ADD_BATCH, len(keys), *keys, self._number, entries)
            self._batch = {}


async def read_totals(redis_url: str) -> dict[Series, float]:
    async with open_redis(redis_url) as redis:
        totals = await redis.hgetall(_TOTALS)
    return {tuple(orjson.loads(series)): float(total) for series, total in totals.items()}


def _entry(series: Series, amount: float) -> list[str]:
    metric, part, *labels = series
    overflow = [metric, part, *(OTHER for _ in labels)]
    return [metric, _json([metric, *labels]), _json(series), _json(overflow), str(float(amount))]


def _json(value: object) -> str:
    return orjson.dumps(value).decode()
