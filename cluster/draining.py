"""Which nodes Ray is draining, as it does after a preemption notice or a SIGTERM."""

import threading
from collections.abc import Collection
from contextlib import suppress

from ray._private.state import state
from ray.exceptions import RayError

LOOK_SECONDS = 0.5


class DrainWatch:
    """In a thread of its own, since the question blocks for as long as Ray's head is away."""

    def __init__(self) -> None:
        self.nodes: Collection[str] = ()
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._watch, name="drain watch", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopped.set()
        if self._thread.is_alive():
            self._thread.join(LOOK_SECONDS)

    def _watch(self) -> None:
        while not self._stopped.wait(LOOK_SECONDS):
            with suppress(RayError):
                self.nodes = state.get_draining_nodes()
