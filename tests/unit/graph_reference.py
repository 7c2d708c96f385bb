"""What a recipe means, worked out a whole step at a time, with none of the planner's code.

It ignores `eager`, whose results depend on a race.
"""

from dataclasses import replace

from tests.unit.graph_rules import (
    SHARED,
    Job,
    Thing,
    as_one_job,
    despite_absences,
    group_jobs,
    is_met,
    pair_jobs,
    verdict_on,
)
from tests.unit.graph_world import Content, Ending, inherited, job_name, status_of_failure

MAX_JOBS = 250


class TooManyJobsError(Exception):
    pass


def evaluate(recipe, inputs, models, world):
    rows = [(name, row) for name in inputs for row in inputs[name]]
    things = {name: [] for name in inputs}
    for number, (name, row) in enumerate(rows):
        content = Content(f"{name}:{row['id']}", row["id"], row)
        things[name].append(Thing(content, (number,), origin=content))
    return Evaluation(recipe, things, models, world, made=[])


class Evaluation:
    def __init__(self, recipe, inputs, models, world, made):
        self.recipe, self.world, self._made = recipe, world, made
        self.things = dict(inputs)
        """By the name of an input, or the index of a step."""
        self.reads = {}
        shared_models = {}
        for index, step in enumerate(recipe.steps):
            self.reads[index] = [self._feeders(rule, index) for rule in step.inputs_required]
            shared = [shared_models[s] for e in self.reads[index] for s in e if s in shared_models]
            lanes = dict(enumerate(models))
            if shared or step.across_models:
                lanes = {SHARED: [*shared, *models][0]}
                shared_models[index] = step.model or lanes[SHARED]
            self.things[index] = _in_order(
                self._result(index, job, lane, step.model or model, sample)
                for lane, model in lanes.items()
                for job in self._jobs(index, self._members(index, lane))
                for sample in range(step.samples)
            )
        self.results = self.things[len(recipe.steps) - 1]

    def endings(self):
        return {n: [t.ending for t in self.things[n]] for n in self.reads if self.things[n]}

    def succeeded(self):
        statuses = [thing.status for thing in self.results]
        return "failed" not in statuses or is_met(self.recipe.dependency_policy, statuses)

    def behind(self, sources):
        """These steps and inputs, and all that they build on."""
        earlier = (self.behind(entry) for s in sources for entry in self.reads.get(s, ()))
        return set(sources).union(*earlier)

    def kinship(self, index):
        first, second = self.reads[index]
        if first == second or not self.behind(first) & self.behind(second):
            return "source_id"
        return "descent" if set(first) & self.behind(second) else "origin"

    def _feeders(self, rule, index):
        if rule.stage_slug in self.things:
            return [rule.stage_slug]
        makers = [n for n in range(index) if self.recipe.steps[n].output_type == rule.type]
        return makers or [rule.type]

    def _members(self, index, lane):
        return [
            (entry, piece)
            for entry, sources in enumerate(self.reads[index])
            for piece in _in_order(
                piece
                for source in sources
                for thing in self.things[source]
                if SHARED in (lane, thing.lane) or lane == thing.lane
                for piece in self._prepared(self.recipe.steps[index], thing)
            )
        ]

    def _prepared(self, step, thing):
        if thing.status != "completed" or not (step.where or step.unnest or step.split):
            return [thing]
        pieces = self.world.pieces(step, thing.content)
        if pieces is None:
            return [replace(thing, status=status_of_failure(step), cut_from=thing)]
        if pieces == [thing.content]:
            return [thing]
        return [
            replace(thing, content=piece, rank=(*thing.rank, number), cut_from=thing)
            for number, piece in enumerate(pieces)
        ]

    def _jobs(self, index, members):
        step = self.recipe.steps[index]
        match step.granularity_strategy:
            case "per_source_document":
                return [Job([(n, t)], (*t.rank, n), t.group) for n, t in members]
            case "pairwise_by_origin":
                return pair_jobs(members, self.kinship(index))
            case "per_source_group" if (step.group_by or "").startswith("data."):
                present = [member for member in members if member[1].status == "completed"]
                first = min(((*thing.rank, 0) for _, thing in members), default=())
                return despite_absences(members, group_jobs(step, present), first)
            case "per_source_group" | "all_to_one":
                return group_jobs(step, members)
        return self._arranged(step, members)

    def _arranged(self, step, members):
        distinct = {}
        for entry, thing in members:
            if thing.status == "completed":
                distinct.setdefault(id(thing.content), (entry, thing))
        offered = list(distinct.values())
        answer = self.world.arrangement(step, [t.content for _, t in offered]) if offered else []
        if answer is None:
            status = status_of_failure(step)
            return as_one_job(
                [(n, replace(t, status=status, cut_from=t.whole)) for n, t in members]
            )
        jobs = [
            Job([offered[n] for n in dict.fromkeys(chosen)], (number,), group)
            for number, (group, chosen) in enumerate(job for job in answer if job[1])
        ]
        return despite_absences(members, jobs)

    def _result(self, index, job, lane, model, sample):
        self._made.append(job)
        if len(self._made) > MAX_JOBS:
            raise TooManyJobsError
        step = self.recipe.steps[index]
        inputs = [thing for _, thing in job.members]
        verdict = verdict_on(step, [thing.status for thing in inputs + job.strays])
        used = [(n, t) for n, t in job.members if verdict or t.status == "completed"]
        sources = [thing.content for _, thing in used]
        name = job_name(step, model, lane or 0, sample, job.group, sources)
        content = inherited(name, sources, self.world.data(name))
        needed, gathered, nested = inputs + job.strays, None, None
        if step.recipe and not verdict:
            plan = Evaluation(step.recipe, _handed(step, used), [model], self.world, self._made)
            gathered = [t.content.name for t in plan.results if t.status == "completed"]
            verdict = "failed" if not plan.succeeded() else None if gathered else "skipped"
            needed, nested = needed + plan.results, plan.endings()
        status = verdict or "completed"
        if verdict == "failed" or (
            not (verdict or step.recipe) and self.world.fails(step, content)
        ):
            status = status_of_failure(step)
        provisional = any(thing.provisional or thing.status != "completed" for thing in needed)
        names = [source.name for source in sources]
        ending = Ending(
            name, model, names, job.group, verdict, status, provisional, gathered, nested
        )
        rank = (*job.rank, index, lane or 0, sample)
        origin = inputs[0].origin
        return Thing(
            content, rank, origin, status, job.group, provisional, lane, inputs, None, ending
        )


def _handed(step, members):
    """The inputs of a nested recipe: each under its entry's name, and all as documents."""
    names = [rule.stage_slug or rule.type for rule in step.inputs_required]
    return {
        name: [
            Thing(t.content, (number,), t.origin, group=t.group, provisional=t.provisional)
            for number, (entry, t) in enumerate(members)
            if name in (names[entry], "document")
        ]
        for name in [*names, "document"]
    }


def _in_order(things):
    return sorted(things, key=lambda thing: thing.rank)
