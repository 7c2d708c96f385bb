"""Python's own allocator keeps the memory of streams that have closed. The system's returns it."""

import os
import sys

_VARIABLE = "PYTHONMALLOC"
_SET_BY_US = "_FANFOLD_CHOSE_ALLOCATOR"


def restart_with_system_allocator() -> None:
    """It can be chosen only as Python starts. Returns in the restarted process, whose id stays."""
    if os.environ.pop(_SET_BY_US, None):
        del os.environ[_VARIABLE]  # Ray's workers are faster without it
    elif _VARIABLE not in os.environ:
        environment = {**os.environ, _VARIABLE: "malloc", _SET_BY_US: "1"}
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], environment)
