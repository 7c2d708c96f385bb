"""What holds for every recipe, whatever the inputs and the order in which jobs finish."""

from hypothesis import HealthCheck, assume, given, settings

from tests.unit.graph_cases import cases
from tests.unit.graph_rules import SHARED, labels
from tests.unit.graph_simulation import CALLS
from tests.unit.graph_world import PLUGIN


def examples(count):
    return settings(max_examples=count, suppress_health_check=list(HealthCheck))


@examples(700)
@given(cases())
def test_every_job_ends_once_and_as_a_step_by_step_evaluation_says(case):
    run = case.simulation().run(case.dice)

    run.assert_finished()
    assert run.endings() == case.expected.endings()
    assert run.graph.succeeded == case.expected.succeeded()
    assert run.graph.planned_jobs() == [len(case.expected.things[n]) for n in case.expected.reads]


@examples(150)
@given(cases())
def test_a_planner_that_rebuilds_makes_the_same_tasks_in_whatever_order_they_finish(case):
    undisturbed = case.simulation().run(case.dice)
    crashed = case.simulation().run(case.dice, moves=case.dice.randint(0, len(undisturbed.issued)))

    rebuilt = case.simulation(crashed.store).run(case.dice)

    rebuilt.assert_finished()
    assert rebuilt.issued == undisturbed.issued
    assert _tasks(rebuilt) == _tasks(undisturbed)


@examples(300)
@given(cases(eager=True))
def test_eager_steps_finish_even_across_a_crash_and_cancel_nothing_that_is_needed(case):
    crashed = case.simulation().run(case.dice, moves=case.dice.choice([0, 10, 30, 1000]))

    run = case.simulation(crashed.store).run(case.dice)

    run.assert_finished()
    expected, endings = case.expected, run.endings()
    eager = {n for n, step in enumerate(case.recipe.steps) if _has_eager(step)}
    read = {source for entries in expected.reads.values() for entry in entries for source in entry}
    for index in expected.reads:
        if index not in read:
            assert "cancelled" not in [ending.status for ending in endings.get(index, [])]
            if not eager & (behind := expected.behind([index])):
                assert [endings.get(n) for n in behind] == [*map(expected.endings().get, behind)]


@examples(300)
@given(cases())
def test_a_job_that_never_ends_holds_up_only_the_jobs_that_could_depend_on_it(case):
    expected = case.expected
    results = [thing for index in expected.reads for thing in expected.things[index]]
    assume(results)
    slow = case.dice.choice(results[: len(results) // 2 + 1]).content.name
    run = case.simulation()

    def is_slow(job):
        task = job.task
        return task.type in CALLS and not task.parent_id and run.content(task).name == slow

    run.run(case.dice, is_slow)

    ended = {ending.name for endings in run.endings().values() for ending in endings}
    waiting = _may_wait(expected, slow)
    assert {thing.content.name for thing in results if thing not in waiting} <= ended
    assert not run.graph.is_done
    run.run(case.dice).assert_finished()
    assert run.endings() == expected.endings()


def _tasks(run):
    def comparable(task):
        fields = {name: getattr(task, name) for name in task.__slots__}
        return fields | {"verdict": task.verdict and (task.verdict[0], task.verdict[1].as_json())}

    return {id: comparable(task) for id, task in run.store.tasks.items()}


def _has_eager(step):
    nested = step.recipe.steps if step.recipe else []
    return step.dependency_policy.eager or any(map(_has_eager, nested))


def _may_wait(expected, slow):
    """The results that may have to wait for the slow one, each with the index of its step."""
    waiting = {}
    for index in expected.reads:
        for thing in expected.things[index]:
            if (
                thing.content.name == slow
                or any(source.whole in waiting for source in thing.inputs)
                or any(_could_join(expected, *late, thing, index) for late in waiting.items())
            ):
                waiting[thing] = index
    return waiting


def _could_join(expected, late, late_index, result, index):
    """Whether, for all that is known before `late` ends, it could add to the inputs of `result`."""
    steps = expected.recipe.steps
    step = steps[index]
    between = [
        n
        for n in expected.behind([index]) & expected.reads.keys()
        if n != late_index and late_index in expected.behind([n])
    ]
    if not between or result.lane not in (SHARED, late.lane):
        return False
    if step.granularity_strategy in ("per_source_document", "pairwise_by_origin"):
        return False
    if any(_hides_groups(expected, n, step) for n in between):
        return True
    if step.group_by and result.group is None:  # a merge may lose the column
        return True
    own = [name for name, label in labels(step, result.inputs[0]).items() if label == result.group]
    return any(name in labels(step, thing) for name in own for thing in [late, *late.inputs])


def _hides_groups(expected, index, grouping):
    """Whether an input of this step gives no sign of the groups that it will lead to."""
    step = expected.recipe.steps[index]
    if step.granularity_strategy == PLUGIN or (step.group_by or "").startswith("data."):
        return True
    if step.unnest and step.unnest == grouping.group_by:
        return True
    if step.granularity_strategy != "pairwise_by_origin":
        return False
    may_go_on_with_one_half = step.dependency_policy.type != "all"
    return may_go_on_with_one_half or not (grouping.group_by or _keeps_origin(expected, index))


def _keeps_origin(expected, index):
    """Whether all inputs of each of the step's jobs have one origin."""
    step = expected.recipe.steps[index]
    if step.granularity_strategy != "pairwise_by_origin":
        return step.granularity_strategy.startswith("per_source") and not step.group_by
    if expected.kinship(index) == "descent":
        behind = expected.behind(expected.reads[index][1]) & expected.reads.keys()
        return all(_keeps_origin(expected, n) for n in behind)
    return expected.kinship(index) == "origin"
