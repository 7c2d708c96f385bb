"""What a planner and an executor say to each other. Ids travel; texts stay in Postgres."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Any, NamedTuple

from fanfold.errors import JobError
from fanfold.ids import RUN_ID_LENGTH
from fanfold.jobs import Status
from fanfold.runs import RunSpec, StepPath
from fanfold.store.leases import Setback

LAST_WRITES_SECONDS = 3.0
"""How long an executor that leaves a run waits for what it still has to store."""


class Brief(NamedTuple):
    """Sets an executor to work on a run."""

    run_id: str
    project_id: str
    spec: RunSpec
    writer: str
    """The fence: the store takes the executor's writes only while the run lists this name."""
    session_id: str | None
    trace_id: str
    is_interactive: bool
    is_capped: bool


class Verdict(NamedTuple):
    """The planner has decided how a job ends; the executor only records it."""

    status: Status
    error: JobError


@dataclass(frozen=True)
class Fitting:
    """How far a job has got in making its prompt fit."""

    tokens: int
    budget: float
    tried: tuple[tuple[str, str], ...] = ()
    """Each way that did not work, with the reason."""
    rounds: int = 0
    """How many times the present way has waited for children."""
    passage_ids: Sequence[str] = ()
    """When combining: what each child was to merge."""
    marks: Sequence[str] = ()
    """When folding: the rank of the boundary before each child's answer."""
    level_tokens: int | None = None
    """When folding: the size of what the children read."""


@dataclass(slots=True)
class Task:
    id: str
    type: str
    step: StepPath
    model: str
    source_ids: list[str]
    size: int
    """Characters in its sources, so that the planner can bound the executors' memory."""
    parent_id: str | None = None
    position: tuple[int, ...] = ()
    group: Any = None
    missing_weight: float = 0.0
    """The weight of the inputs that it goes on without."""
    provisional: bool = False
    """It, or a job before it, went on without an input that `resume` may yet supply."""
    verdict: Verdict | None = None
    child_ids: list[str] | None = None
    """The children whose results it goes on with."""
    fitting: Fitting | None = None
    attempts_before: int = 0
    failures: int = 0
    """Of a root job: its retries so far. Any other job is retried without leaving its executor."""

    @property
    def is_root(self) -> bool:
        return len(self.id) == RUN_ID_LENGTH

    def __reduce__(self) -> tuple[Any, ...]:
        """By default each field would travel with its name, which is slower."""
        return Task, _values_of(self)


_values_of = attrgetter(*(field.name for field in fields(Task)))


class Handback(NamedTuple):
    """A job gives up its place: when `children` have ended, it is sent again as `then`."""

    children: list[Task]
    then: Task


class Piece(NamedTuple):
    """What is left of an input after `where`, `unnest` and `split`."""

    id: str
    size: int
    weight: float
    fields: dict[str, Any]
    data: Any


class Outcome(NamedTuple):
    """How a task ended. An executor reports it only after it is committed."""

    id: str
    status: Status
    size: int = 0
    data: Any = None
    error: dict[str, Any] | None = None
    pieces: list[Piece] | None = None
    arrangement: list[tuple[Any, list[str]]] | None = None
    """From a plugin's strategy: each job's group and source ids."""
    handback: Handback | None = None
    setback: Setback | None = None
    is_returned: bool = False
    """It has not ended: the executor has let go of it, with no call in flight."""


class Load(NamedTuple):
    """The part of an executor's work that other executors could share."""

    jobs: int = 0
    calls: int = 0
    """Model calls and handlers in flight."""
    cpu: float = 0.0
    """Cores in use since the last pulse."""


class Pulse(NamedTuple):
    version: str
    node: str
    runs: int
    load: Load


class HaltError(Exception):
    """An executor has found that the whole run must stop, as its `Verdict` says."""


class AssignmentLostError(Exception):
    """The executor does not work under that writer's name: it restarted, or was fenced off."""
