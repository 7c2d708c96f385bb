"""What a run would take, found by rehearsing it: the real graph and prompts, but no model.

A stored answer is followed into the steps that read it. Any other answer is guessed, and the run
is rehearsed twice: with the shortest guesses and with the longest. That gives each figure's range.
"""

import math

from fanfold.runs import RunSpec
from fanfold.store.scratch import Scratch
from planner.estimate.inputs import Inputs
from planner.estimate.rehearsal import rehearse
from planner.estimate.report import Estimate, summarise
from planner.estimate.stage import Stage
from planner.estimate.stored import Project, StoredWork

__all__ = ["Estimate", "Inputs", "Project", "estimate"]


def estimate(
    spec: RunSpec, inputs: Inputs, project: Project | None, deadline: float = math.inf
) -> Estimate:
    """Blocks. Raises `TimeoutError` once the monotonic clock has passed `deadline`."""
    stages: list[Stage] = []
    for longest in (False, True):
        with Scratch(inputs.folder) as scratch:
            stored = StoredWork(project, spec, inputs.digest, scratch)
            stages.append(Stage(spec, stored, longest, deadline))
            rehearse(stages[-1], inputs, scratch)
        if not stages[-1].has_used_guess:
            break
    return summarise(spec, stages[0].ledger, stages[-1].ledger, stages[0].windows)
