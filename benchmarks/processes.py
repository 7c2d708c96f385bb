"""What a benchmark's processes may use, and what those of one home do use, by their role."""

import resource
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import psutil


def allow_many_sockets() -> None:
    """Each call in flight and each stream is an open file. Child processes inherit the limit."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))


def processor_seconds(home: Path) -> Counter[str]:
    """With the children that have ended, as Postgres's backends may."""
    return _by_role(home, lambda process: sum(process.cpu_times()[:4]))


def actors_megabytes(home: Path) -> Counter[str]:
    """Resident memory: of the planner, and of all executors together."""
    used = _by_role(home, lambda process: process.memory_info().rss / 1e6)
    return Counter({role: used[role] for role in ("Planner", "Executor")})


def _by_role(home: Path, measure: Callable[[psutil.Process], float]) -> Counter[str]:
    home, totals = home.resolve(), Counter()
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if Path(process.cwd()).is_relative_to(home):
                totals[_role_of(process)] += measure(process)
    return totals


def _role_of(process: psutil.Process) -> str:
    if process.name() == "postgres":
        return "Postgres"
    title = " ".join(process.cmdline())
    roles = (role for role in ("Planner", "Executor") if title.startswith(f"ray::{role}"))
    return next(roles, "Ray and Valkey")
