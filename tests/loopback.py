import asyncio
import threading


class LoopbackServer:
    """Runs an aiohttp app in a thread of its own. `_start` sets `_runner`."""

    _mistakes = ()
    """What its handlers raised. Leaving raises the first, which a client's retry would hide."""

    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        asyncio.run_coroutine_threadsafe(self._start(), self._loop).result()
        return self

    def __exit__(self, *_):
        asyncio.run_coroutine_threadsafe(self._runner.cleanup(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        if self._mistakes:
            raise self._mistakes[0]
