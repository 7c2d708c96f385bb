"""What models, filters and plugins answer in the graph's tests.

Every answer follows from a seed and from the names of the things asked about. A name tells how
a thing was made and owes nothing to the graph's ids, so two evaluators can be compared by names.
"""

import random
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import Any, NamedTuple

PLUGIN = "by_plugin"


@dataclass(frozen=True)
class Content:
    name: str
    key: str | None
    fields: dict
    data: Any = None


class Ending(NamedTuple):
    """All that can be seen of a job."""

    name: str
    model: str
    sources: list[str]
    group: Any
    verdict: str | None
    status: str
    provisional: bool
    gathered: list[str] | None = None
    """For a plan job, the results that it collects."""
    nested: dict | None = None
    """For a plan job, the endings of each step of its recipe."""


def job_name(step, model, lane, sample, group, sources):
    parts = repr((model, lane, sample, group, [source.name for source in sources]))
    return f"{step.output_type}-{blake2b(parts.encode(), digest_size=5).hexdigest()}"


def inherited(name, sources, data=None):
    """A result, with the key and the columns on which all its sources agree."""
    first = sources[0]
    key = first.key if all(source.key == first.key for source in sources) else None
    fields = {
        column: value
        for column, value in first.fields.items()
        if all(source.fields.get(column) == value for source in sources)
    }
    return Content(name, key, fields, data)


def status_of_failure(step):
    return "skipped" if step.on_failure == "skip_step" else "failed"


@dataclass
class World:
    seed: int = 0
    failure_rate: float = 0.0
    failing: set = field(default_factory=set)
    """Calls that fail whatever the rate, each as its step's output type and its key."""

    def fails(self, step, result):
        if (step.output_type, result.key) in self.failing:
            return True
        return self._dice("call", result.name).random() < self.failure_rate

    def data(self, name):
        dice = self._dice("data", name)
        points = dice.sample(["p", "q", "r"], dice.randrange(3))
        return {"topic": dice.choice(["x", "y", None]), "points": points}

    def pieces(self, step, whole):
        """What `where`, `unnest` and `split` leave of an input. None if they fail."""
        dice = self._dice("prepare", step.step_name, whole.name)
        if dice.random() < self.failure_rate / 2:
            return None
        if step.where and dice.random() < 0.3:
            return []
        pieces = _unnested(step.unnest, whole) if step.unnest else [whole]
        if step.split and dice.random() < 0.5:
            pieces = [replace(p, name=f"{p.name}/{half}") for p in pieces for half in "ab"]
        return pieces

    def arrangement(self, step, contents):
        """The plugin's jobs, each as a group and indexes into `contents`. None if it fails."""
        dice = self._dice("arrange", step.step_name, *(content.name for content in contents))
        if dice.random() < self.failure_rate / 2:
            return None
        return [
            (dice.choice(["m", "n", None]), dice.choices(range(len(contents)), k=dice.randrange(4)))
            for _ in range(dice.randrange(4))
        ]

    def _dice(self, *about):
        return random.Random(repr((self.seed, about)))


def _unnested(name, whole):
    part, _, column = name.rpartition(".")
    part = part or "fields"
    values = getattr(whole, part) or {}
    elements = values.get(column) or []
    return [
        replace(whole, name=f"{whole.name}/{number}", **{part: values | {column: element}})
        for number, element in enumerate(elements if isinstance(elements, list) else [elements])
    ]
