"""Structured logs: one JSON object a line. Nothing is written until a process names a sink."""

import logging
import traceback
from collections.abc import Callable
from typing import Any

import structlog

_sinks: list[Callable[[str], object]] = []


def log_to(sink: Callable[[str], object]) -> None:
    """From now on it also gets the warnings and errors of Python's `logging`."""
    _sinks[:] = [sink]
    logging.getLogger().addHandler(_relay)
    logging.getLogger("fanfold").handlers = [_relay]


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


class _ToJsonLog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        about = {"logger": record.name, "message": record.getMessage().strip()}
        if record.exc_info and record.exc_info[1]:
            about["stack_trace"] = "".join(traceback.format_exception(record.exc_info[1]))
        (log.error if record.levelno >= logging.ERROR else log.warning)("logged", **about)


_relay = _ToJsonLog(logging.WARNING)
