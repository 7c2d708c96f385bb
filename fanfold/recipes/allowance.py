"""How much one rendering may make, and how long it may take.

A template pays for every value that it makes, counting a shared part each time it appears. So
whatever it holds can be printed or compared in time proportional to what it has paid.
"""

from collections.abc import Iterator
from contextvars import ContextVar
from time import monotonic, thread_time
from typing import TypeVar

from jinja2 import TemplateRuntimeError

from fanfold.artifacts import Artifact

BASE_CHARACTERS = 20_000_000
CHARACTERS_PER_INPUT_CHARACTER = 16
BASE_CPU_SECONDS = 2.0
CPU_SECONDS_PER_INPUT_CHARACTER = 1e-6
MAX_INTEGER_BITS = 4096
CLOCK_INTERVAL_SECONDS = 0.05

# What things other than text count for, in characters.
ITEM_SIZE = 8
TURN_SIZE = 16
ARTIFACT_SIZE = 100

Value = TypeVar("Value")


class Allowance:
    __slots__ = ("_cpu_start", "_has_grown", "_inputs", "_left", "_next_look", "_seconds")

    def __init__(self, inputs: object) -> None:
        self._inputs = inputs
        self._has_grown = False
        self._left = BASE_CHARACTERS
        self._seconds = BASE_CPU_SECONDS
        self._cpu_start: float | None = None
        self._next_look = monotonic() + CLOCK_INTERVAL_SECONDS

    def spend(self, characters: int) -> None:
        self._left -= characters
        if self._left < 0 or monotonic() > self._next_look:
            self._review()

    def require(self, characters: int) -> None:
        """Stop before making something that could not be paid for."""
        if characters > 0:
            self.spend(characters)
            self._left += characters

    def _review(self) -> None:
        # Time is the processor's, so that a busy or suspended machine fails no job. That clock
        # is slow to read, and most renderings end before it is first needed.
        if self._cpu_start is None:
            self._cpu_start = thread_time()
        seconds_used = thread_time() - self._cpu_start
        if not self._has_grown and (self._left < 0 or seconds_used > self._seconds):
            self._grow_with_inputs()
        if self._left < 0:
            raise TemplateRuntimeError("it makes far more text or loop turns than its inputs need")
        if seconds_used > self._seconds:
            raise TemplateRuntimeError(f"it runs for more than {self._seconds:.0f} seconds")
        self._next_look = monotonic() + CLOCK_INTERVAL_SECONDS

    def _grow_with_inputs(self) -> None:
        size = size_of(self._inputs)
        self._left += size * CHARACTERS_PER_INPUT_CHARACTER
        self._seconds += size * CPU_SECONDS_PER_INPUT_CHARACTER
        self._has_grown = True


# Jinja hands filters and operators no state of ours, and threads may render side by side.
current_allowance: ContextVar[Allowance] = ContextVar("current_allowance")


def spend(characters: int) -> bool:
    """Always true, so that it can stand before a loop's condition."""
    current_allowance.get().spend(characters)
    return True


def require(characters: int) -> None:
    current_allowance.get().require(characters)


def paid_for(value: Value) -> Value:
    allowance = current_allowance.get()
    if isinstance(value, str):
        allowance.spend(len(value))
    elif isinstance(value, int):
        require_bits(value.bit_length())
        allowance.spend(1)
    else:
        for size in _sizes(value):
            allowance.spend(size)
    return value


def require_bits(bits: int) -> None:
    if bits > MAX_INTEGER_BITS:
        raise TemplateRuntimeError("a number is too large")


def size_of(value: object) -> int:
    return sum(_sizes(value))


def _sizes(value: object) -> Iterator[int]:
    waiting = [value]
    while waiting:
        match value := waiting.pop():
            case str():
                yield len(value)
            case int():
                yield value.bit_length() // 3
            case list() | tuple():
                yield len(value) * ITEM_SIZE
                waiting += value
            case dict():
                yield len(value) * ITEM_SIZE
                waiting += value
                waiting += value.values()
            case Artifact():
                yield ARTIFACT_SIZE + len(value.text or "") + len(value.key or "")
                waiting += filter(None, (value.fields, value.data))
