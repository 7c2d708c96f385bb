"""Wake-ups over Redis. They only save time: whoever waits for one also looks in Postgres."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from redis.asyncio import Redis
from redis.exceptions import RedisError

from fanfold.errors import ConfigError

STATES = "fanfold:runs"
EVENTS = "fanfold:events"
TIMEOUT_SECONDS = 1.0
HEALTH_CHECK_SECONDS = 10
ANY_RUN = "*"


def open_redis(url: str) -> Redis:
    try:
        return Redis.from_url(
            url,
            socket_connect_timeout=TIMEOUT_SECONDS,
            health_check_interval=HEALTH_CHECK_SECONDS,
            decode_responses=True,
        )
    except ValueError:
        raise ConfigError(
            "FANFOLD_REDIS_URL is not a Redis URL. Write it as redis://:PASSWORD@HOST:PORT."
        ) from None


class Signals:
    """Announcing never waits and never fails, so nobody is held up while Redis is down."""

    def __init__(self, url: str) -> None:
        self._redis = open_redis(url)
        self._alarms: dict[str, set[asyncio.Event]] = defaultdict(set)
        self._unsent: set[tuple[str, str]] = set()
        self._sender: asyncio.Task[None] | None = None
        self._listener: asyncio.Task[None] | None = None

    def announce(self, run_id: str) -> None:
        """The run was queued, stopped, deleted, or asked to cancel."""
        self._send(STATES, run_id)
        self._send(EVENTS, run_id)

    def announce_events(self, run_id: str) -> None:
        """The run's log has grown."""
        self._send(EVENTS, run_id)

    @contextmanager
    def alarm(self, run_id: str = ANY_RUN) -> Iterator[asyncio.Event]:
        """An event that is set at each `announce` about the run."""
        self._listener = self._listener or asyncio.create_task(self._listen(STATES, self._ring))
        event = asyncio.Event()
        self._alarms[run_id].add(event)
        try:
            yield event
        finally:
            self._alarms[run_id].discard(event)
            if not self._alarms[run_id]:
                del self._alarms[run_id]

    async def follow_events(self, hear: Callable[[str], None]) -> None:
        """Until cancelled, pass on the id of each run whose log is said to have grown."""
        await self._listen(EVENTS, hear)

    async def close(self) -> None:
        if self._listener:
            self._listener.cancel()
        if tasks := [task for task in (self._listener, self._sender) if task]:
            await asyncio.wait(tasks, timeout=TIMEOUT_SECONDS)
        await self._redis.aclose()

    def _send(self, channel: str, run_id: str) -> None:
        self._unsent.add((channel, run_id))
        if self._sender is None:
            self._sender = asyncio.create_task(self._send_all())

    async def _send_all(self) -> None:
        while self._unsent:
            messages, self._unsent = self._unsent, set()
            with suppress(RedisError, OSError):
                async with asyncio.timeout(TIMEOUT_SECONDS), self._redis.pipeline(False) as pipe:
                    for channel, run_id in messages:
                        pipe.publish(channel, run_id)
                    await pipe.execute()
        self._sender = None

    def _ring(self, run_id: str) -> None:
        for name in (run_id, ANY_RUN):
            for event in self._alarms.get(name, ()):
                event.set()

    async def _listen(self, channel: str, hear: Callable[[str], None]) -> None:
        while True:
            with suppress(RedisError, OSError):
                async with self._redis.pubsub(ignore_subscribe_messages=True) as subscription:
                    await subscription.subscribe(channel)
                    async for message in subscription.listen():
                        hear(message["data"])
            await asyncio.sleep(TIMEOUT_SECONDS)


async def doze(alarm: asyncio.Event, seconds: float) -> None:
    """Sleep until the alarm goes, or for so long."""
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            await alarm.wait()
    alarm.clear()
