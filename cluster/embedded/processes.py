"""Finding, awaiting and ending processes that any command, living or dead, may have started."""

import time
from collections.abc import Callable
from contextlib import suppress

import psutil

POLL_SECONDS = 0.01
KILL_SECONDS = 10

Recogniser = Callable[[psutil.Process], bool]


def wait_until(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(POLL_SECONDS)
    return True


def find(pid: int, is_ours: Recogniser) -> psutil.Process | None:
    """The process with this id, unless it has ended or the id has gone to a stranger."""
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        if is_ours(process):
            return process
    return None


def find_all(is_ours: Recogniser) -> list[psutil.Process]:
    return [process for pid in psutil.pids() if (process := find(pid, is_ours))]


def has_ended(process: psutil.Process) -> bool:
    # Zombies count: in a container without an init, nobody ever collects an orphan.
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def kill_all(is_ours: Recogniser) -> None:
    """Kill until none is left, since one may fork between being found and being killed."""
    killed: set[psutil.Process] = set()

    def none_left() -> bool:
        found = find_all(is_ours)
        for process in found:
            # psutil checks the start time first, so an id reused just now is safe too.
            with suppress(psutil.NoSuchProcess):
                process.kill()
        killed.update(found)
        return not found and all(map(has_ended, killed))

    wait_until(none_left, KILL_SECONDS)
