import asyncio
import threading
import time

PATIENCE_SECONDS = 60


def until(condition, seconds=PATIENCE_SECONDS):
    """Wait for something to become true, and return it."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return value


class Latch:
    """Holds answers back in the model server until the test lets them go."""

    def __init__(self):
        self._open = threading.Event()

    def open(self):
        self._open.set()

    async def wait(self):
        deadline = time.monotonic() + 2 * PATIENCE_SECONDS
        while not self._open.is_set() and time.monotonic() < deadline:
            await asyncio.sleep(0.01)

    def then(self, answer):
        """A `respond` that gives this answer once the latch is open."""

        async def respond(_call):
            await self.wait()
            return answer

        return respond
