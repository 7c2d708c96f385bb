"""Exit statuses, and how the command speaks. Standard output is for results alone."""

import logging
import re
import sys
from enum import IntEnum

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]")


class Exit(IntEnum):
    COMPLETED = 0
    FAILED = 1
    BAD_USAGE = 2
    PAUSED = 4
    INTERRUPTED = 130


def harmless(text: str) -> str:
    """Documents and answers must not steer the terminal."""
    return _CONTROL.sub("\N{REPLACEMENT CHARACTER}", text.replace("\r\n", "\n"))


def say(text: str) -> None:
    sys.stderr.write(harmless(text) + "\n")
    sys.stderr.flush()


def answer(text: str) -> None:
    sys.stdout.write(harmless(text) + "\n")


def complain(text: str) -> None:
    say(f"Error: {text}" if "\n" not in text else f"Errors:\n{text}")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(f"Warning: {record.getMessage()}")


def show_warnings() -> None:
    logger = logging.getLogger("fanfold")
    logger.addHandler(_Warnings(logging.WARNING))
    logger.propagate = False
