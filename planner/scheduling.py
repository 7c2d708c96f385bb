"""Which root job a planner takes next."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fanfold.jobs import Priority
from fanfold.settings import Settings
from fanfold.store.claims import Entry

INTERACTIVE_SHARE = 0.25
"""Of a worker's slots, so many are never given to background jobs."""


@dataclass(frozen=True)
class Worker:
    versions: Mapping[str, int]
    """Of the job types that it knows."""
    held: Mapping[str, str]
    """The priority of each root that it has, by id."""


class Choice(NamedTuple):
    entry: Entry
    displaced: list[str]
    """The overdue background jobs that could have started in its place, and now cannot."""


def choose(queue: Sequence[Entry], worker: Worker, settings: Settings) -> Choice | None:
    """Recoveries, then interactive jobs, then background ones; but none waits for ever."""
    load = _Load(settings.worker_slots, queue, worker)
    open_ = [entry for entry in queue if _is_for(worker, entry) and load.has_room_for(entry)]
    overdue = [
        entry
        for entry in open_
        if entry.priority == Priority.BACKGROUND and entry.waited_seconds >= settings.aging_seconds
    ]
    in_order = [
        *(entry for entry in open_ if entry.is_started),
        *(entry for entry in overdue if entry.passed_over >= settings.interactive_burst),
        *(entry for entry in open_ if entry.priority == Priority.INTERACTIVE),
        *open_,
    ]
    if not in_order:
        return None
    chosen = in_order[0]
    load.add(chosen)
    return Choice(chosen, [e.id for e in overdue if e is not chosen and not load.has_room_for(e)])


def _is_for(worker: Worker, entry: Entry) -> bool:
    is_known = all(worker.versions.get(type, 0) >= v for type, v in entry.job_types.items())
    is_free = entry.is_claimable and not entry.reserved and entry.id not in worker.held
    return is_known and is_free and entry.waited_seconds >= 0


class _Load:
    def __init__(self, slots: int, queue: Sequence[Entry], worker: Worker) -> None:
        self._slots = slots
        self._held = Counter(worker.held.values())
        # A job whose planner is gone keeps its place under its keys, until it is recovered.
        self._under_key = Counter(key for e in queue if e.is_started for key in e.limits)

    def add(self, entry: Entry) -> None:
        self._held[entry.priority] += 1
        if not entry.is_started:
            self._under_key.update(entry.limits.keys())

    def has_room_for(self, entry: Entry) -> bool:
        background_slots = self._slots - int(self._slots * INTERACTIVE_SHARE)
        if self._held.total() >= self._slots:
            return False
        if entry.priority == Priority.BACKGROUND and self._held[entry.priority] >= background_slots:
            return False
        limits = entry.limits.items()
        return entry.is_started or all(self._under_key[key] < limit for key, limit in limits)
