"""The rules of the reference evaluator: which inputs make one job, and whether it runs."""

import json
from dataclasses import dataclass, field, replace
from typing import Any

from tests.unit.graph_world import Content, Ending

SHARED = None


@dataclass(eq=False)
class Thing:
    """An input row, a result, or a piece of either."""

    content: Content
    rank: tuple
    """Its place in input order: its first input's, then whatever tells it from its siblings."""
    origin: Content
    status: str = "completed"
    group: Any = None
    provisional: bool = False
    lane: int | None = SHARED
    inputs: list = field(default_factory=list)
    cut_from: "Thing | None" = None
    ending: Ending | None = None

    @property
    def whole(self):
        return self.cut_from or self

    def lineage(self):
        return {self.whole}.union(*(thing.lineage() for thing in self.inputs))


@dataclass
class Job:
    members: list
    """Each input, after the number of its entry."""
    rank: tuple
    group: Any = None
    strays: list = field(default_factory=list)


def labels(step, thing):
    """The groups that a step puts a thing in, each under a name that is unique."""
    if step.granularity_strategy == "all_to_one":
        return {"null": None}
    if not step.group_by:
        return {thing.origin.name: thing.origin.key}
    if step.group_by.startswith("data."):
        value = (thing.content.data or {}).get(step.group_by.removeprefix("data."))
    else:
        value = thing.content.fields.get(step.group_by)
    values = (value if isinstance(value, list) else [value]) or [None]
    return {json.dumps(label): label for label in (None if v == "" else v for v in values)}


def group_jobs(step, members):
    groups = {}
    for entry, thing in members:
        for number, (name, label) in enumerate(labels(step, thing).items()):
            job = groups.setdefault(name, Job([], (*thing.rank, number), label))
            job.members.append((entry, thing))
            job.rank = min(job.rank, (*thing.rank, number))
    return list(groups.values())


def as_one_job(members, rank=(0,)):
    return [Job(members, rank)] if members else []


def despite_absences(members, jobs, rank=(0,)):
    """Inputs with no content to go by count against every job, or else make one of their own."""
    absent = [member for member in members if member[1].status != "completed"]
    strays = [thing for _, thing in absent]
    return [replace(job, strays=strays) for job in jobs] or as_one_job(absent, rank)


def pair_jobs(members, kinship):
    def came_from(a, b):
        if kinship == "descent":
            return a.whole in b.lineage()
        if kinship == "origin":
            return a.origin is b.origin
        return a.content.key is not None and a.content.key == b.content.fields.get("source_id")

    firsts, seconds = ([thing for n, thing in members if n == entry] for entry in (0, 1))
    return [
        Job([(0, a), (1, b)], (*a.rank, *b.rank), a.group if a.group == b.group else None)
        for a in firsts
        for b in seconds
        if a.whole is not b.whole and came_from(a, b)
    ]


def verdict_on(step, statuses):
    policy = step.dependency_policy
    needs_both = step.granularity_strategy == "pairwise_by_origin" and policy.type == "all"
    if set(statuses) == {"skipped"} or (needs_both and set(statuses) == {"skipped", "completed"}):
        return "skipped"
    return None if is_met(policy, statuses) else "failed"


def is_met(policy, statuses):
    if policy.type == "all":
        return "failed" not in statuses
    return statuses.count("completed") >= (policy.min_successful_children or 1)
