"""Wake-ups over Redis. They only save time: whoever waits for one also looks in Postgres."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from redis.asyncio import Redis
from redis.exceptions import RedisError

from fanfold.errors import ConfigError

CHANNEL = "fanfold:runs"
TIMEOUT_SECONDS = 1.0
ANY_RUN = "*"


class Signals:
    """Tells other processes that a run was queued, stopped, or asked to cancel."""

    def __init__(self, url: str) -> None:
        try:
            self._redis = Redis.from_url(
                url, socket_connect_timeout=TIMEOUT_SECONDS, decode_responses=True
            )
        except ValueError:
            raise ConfigError(
                "FANFOLD_REDIS_URL is not a Redis URL. Write it as redis://:PASSWORD@HOST:PORT."
            ) from None
        self._alarms: dict[str, set[asyncio.Event]] = defaultdict(set)
        self._listener: asyncio.Task[None] | None = None

    async def announce(self, run_id: str) -> None:
        with suppress(RedisError, OSError):
            await asyncio.wait_for(self._redis.publish(CHANNEL, run_id), TIMEOUT_SECONDS)

    @contextmanager
    def alarm(self, run_id: str = ANY_RUN) -> Iterator[asyncio.Event]:
        """An event that is set at each announcement about the run."""
        self._listener = self._listener or asyncio.create_task(self._listen())
        event = asyncio.Event()
        self._alarms[run_id].add(event)
        try:
            yield event
        finally:
            self._alarms[run_id].discard(event)
            if not self._alarms[run_id]:
                del self._alarms[run_id]

    async def close(self) -> None:
        if self._listener:
            self._listener.cancel()
            await asyncio.wait([self._listener], timeout=TIMEOUT_SECONDS)
        await self._redis.aclose()

    async def _listen(self) -> None:
        while True:
            with suppress(RedisError, OSError):
                async with self._redis.pubsub(ignore_subscribe_messages=True) as subscription:
                    await subscription.subscribe(CHANNEL)
                    async for message in subscription.listen():
                        for name in (message["data"], ANY_RUN):
                            for event in self._alarms.get(name, ()):
                                event.set()
            await asyncio.sleep(TIMEOUT_SECONDS)


async def doze(alarm: asyncio.Event, seconds: float) -> None:
    """Sleep until the alarm goes, or for so long."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await alarm.wait()
    alarm.clear()
