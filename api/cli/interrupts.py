"""What Ctrl-C and its kin do, at each stage of a command."""

import os
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

from api.cli.terminal import Exit

CLEAN_UP_SECONDS = 15
"""For so long after the first Ctrl-C, more of them leave the command to stop its services."""
RETRY_SECONDS = 0.05


def raise_safely_on_ctrl_c() -> None:
    raised_at: float | None = None

    def handle(number: int, frame: FrameType | None) -> None:
        nonlocal raised_at
        if raised_at is not None:
            if time.monotonic() - raised_at > CLEAN_UP_SECONDS:
                os._exit(Exit.INTERRUPTED)
        elif frame and _is_importing(frame):
            # Raised here, it could leave Python's import lock taken, and every thread waiting.
            threading.Timer(RETRY_SECONDS, os.kill, (os.getpid(), number)).start()
        else:
            raised_at = time.monotonic()
            raise KeyboardInterrupt

    for number in _stop_signals():
        signal.signal(number, handle)


@contextmanager
def on_stop_signal(action: Callable[[], object]) -> Iterator[None]:
    before = {number: signal.signal(number, lambda *_: action()) for number in _stop_signals()}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _stop_signals() -> list[signal.Signals]:
    under_nohup = signal.getsignal(signal.SIGHUP) is signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([] if under_nohup else [signal.SIGHUP])]


def _is_importing(frame: FrameType) -> bool:
    files = (caller.f_code.co_filename for caller, _ in traceback.walk_stack(frame))
    return any(file.startswith("<frozen importlib") for file in files)
