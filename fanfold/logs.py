"""Structured logs: one JSON object a line. Nothing is written until a process names a sink."""

from collections.abc import Callable
from typing import Any

import structlog

_sinks: list[Callable[[str], object]] = []


def log_to(sink: Callable[[str], object]) -> None:
    _sinks[:] = [sink]


def write_line(line: str) -> None:
    for sink in _sinks:
        sink(line)


class _Sink:
    info = warning = error = staticmethod(write_line)


# Not structlog's global configuration, which belongs to the program that imports Fanfold.
log: Any = structlog.wrap_logger(
    _Sink(),
    processors=[
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper("iso", key="at"),
        structlog.processors.JSONRenderer(),
    ],
)
