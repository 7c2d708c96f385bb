"""Tells a run's events to a person: text on standard output, remarks on standard error."""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

from api.cli.terminal import harmless, say
from fanfold.store.events import Event

_ENDINGS = {"job_completed", "job_failed", "job_cancelled", "job_skipped"}


@dataclass
class _Answer:
    attempt: int
    unprinted: list[str] = field(default_factory=list)
    is_begun: bool = False
    ending: str | None = None


class Narrator:
    """Jobs write at once, so one answer is printed as it grows while the others wait their turn."""

    def __init__(self, before_text: Callable[[], object]) -> None:
        self._before_text = before_text
        self._answers: dict[str, _Answer] = {}
        self._is_mid_line = False
        self.has_printed_text = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._end_line()

    def hear(self, event: Event) -> None:
        if event.type == "text_delta":
            self._add_text(event)
        elif event.type == "job_progress" and event.data.get("message"):
            self.remark(f"[{event.data['elapsed_ms'] / 1000:,.1f} s] {event.data['message']}")
        elif event.type in _ENDINGS and event.job_id in self._answers:
            self._answers[event.job_id].ending = event.type
        elif event.type.startswith("run_") and event.type != "run_resumed":
            for answer in self._answers.values():
                answer.ending = answer.ending or event.type
        self._print_what_is_due()

    def remark(self, text: str) -> None:
        self._end_line()
        say(text)

    def _add_text(self, event: Event) -> None:
        answer = self._answers.setdefault(event.job_id, _Answer(event.attempt))
        if event.attempt > answer.attempt:
            if answer.is_begun:
                self.remark(f"Attempt {event.attempt} supersedes the text above.")
            answer = self._answers[event.job_id] = _Answer(event.attempt)
        if event.attempt == answer.attempt:
            answer.unprinted.append(event.data["text"])

    def _print_what_is_due(self) -> None:
        while self._answers:
            job_id, answer = next(iter(self._answers.items()))
            if text := "".join(answer.unprinted):
                self._print(text)
                answer.unprinted, answer.is_begun = [], True
            if answer.ending is None:
                return
            self._end_line()
            if answer.ending != "job_completed":
                say("The text above is no result: its job did not complete.")
            del self._answers[job_id]

    def _print(self, text: str) -> None:
        self._before_text()
        # Without its CR, a line ending stays one even if two events split it.
        sys.stdout.write(harmless(text.removesuffix("\r")))
        sys.stdout.flush()
        self._is_mid_line, self.has_printed_text = not text.endswith("\n"), True

    def _end_line(self) -> None:
        if self._is_mid_line:
            self._print("\n")
