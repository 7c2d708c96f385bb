"""What all jobs of one rehearsal share."""

import time
from collections.abc import Sequence
from typing import Any

from context_tiers.budget import Window
from context_tiers.counting import token_counter
from executors.tasks import Task
from executors.templates import Templates
from fanfold.artifacts import Artifact, common_ground
from fanfold.errors import JobError
from fanfold.runs import RunSpec
from planner.estimate.guesses import FillerCounter, Guess
from planner.estimate.ledger import Ledger, Tally
from planner.estimate.stored import StoredWork


class Stage:
    def __init__(self, spec: RunSpec, stored: StoredWork, longest: bool, deadline: float) -> None:
        self.spec = spec
        self.stored = stored
        self.longest = longest
        """Guessed answers fill their output limit. Otherwise they are empty."""
        self.has_used_guess = False
        """Until it has, the other rehearsal would go just the same way."""
        self.ledger: Ledger = [Tally() for _ in spec.recipe.steps]
        self.templates = Templates(spec)
        self.windows = {
            name: Window(model, FillerCounter(token_counter(model)))
            for name, model in spec.models.items()
        }
        self._deadline = deadline

    def check_time(self) -> None:
        if time.monotonic() > self._deadline:
            raise TimeoutError

    def tally(self, task: Task) -> Tally:
        return self.ledger[task.step[0]]

    def note_failure(self, task: Task, error: JobError) -> None:
        tally = self.tally(task)
        tally.failing += 1
        tally.first_failure = tally.first_failure or error.message

    def result(
        self, task: Task, sources: Sequence[Artifact], text: str, data: Any, *, is_guess: bool
    ) -> Artifact:
        key, fields = common_ground(sources)
        model = task.model if task.model in self.spec.models else None
        type = self.spec.step(task.step).output_type
        kind = Guess if is_guess else Artifact
        return kind(task.id, key, text, data, model, fields, type=type)
