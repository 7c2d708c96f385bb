"""What each dependency policy makes of failing, slow and zero inputs."""

import pytest

from fanfold.jobs import JobType
from tests.recipes import documents, each, grouped, overall, recipe, step
from tests.unit.graph_cases import SCHEMA, checked
from tests.unit.graph_simulation import Simulation
from tests.unit.graph_world import PLUGIN, World

ALL = {"type": "all"}
ANY = {"type": "any"}
TWO = {"type": "quorum", "min_successful_children": 2}
EAGER_ANY, EAGER_TWO = ANY | {"eager": True}, TWO | {"eager": True}
POLICIES = [ALL, ANY, TWO, EAGER_ANY, EAGER_TWO]


def simulate(*steps, rows=3, failing="", **top):
    """`failing` lists the keys of the rows whose note fails. Each shelf has three rows."""
    world = World(failing={("note", key) for key in failing.split()})
    inputs = {"document": documents(rows, per_shelf=3)}
    return Simulation(checked(recipe(*steps, **top), inputs), inputs, world=world)


def plan(*steps, reads="document", **fields):
    nested = {"job_type_to_create": "plan", "recipe": recipe(*steps)}
    return step("all_to_one", reads, "outcome", None, **nested, **fields)


def slow(run, *keys):
    def is_slow(job):
        is_note = job.task.type == JobType.EXECUTE and run.step(job.task).output_type == "note"
        return is_note and run.content(job.task).key in keys

    return is_slow


def statuses(run, index):
    return [ending.status for ending in run.endings().get(index, [])]


def outline(run, index):
    return [(ending.status, len(ending.sources)) for ending in run.endings().get(index, [])]


@pytest.mark.parametrize(
    ("policy", "failing", "expected"),
    [
        (ALL, "", ("completed", 3)),
        (ALL, "d0", ("failed", 3)),
        (ANY, "d0 d1", ("completed", 1)),
        (ANY, "d0 d1 d2", ("failed", 3)),
        (TWO, "d0", ("completed", 2)),
        (TWO, "d0 d2", ("failed", 3)),
        (EAGER_ANY, "d0", ("completed", 1)),
        (EAGER_ANY, "d0 d1 d2", ("failed", 3)),
        (EAGER_TWO, "d0", ("completed", 2)),
        (EAGER_TWO, "d0 d2", ("failed", 3)),
    ],
)
def test_a_group_runs_on_its_successes_if_they_meet_its_policy(policy, failing, expected):
    run = simulate(each(), overall(dependency_policy=policy), failing=failing).run()

    run.assert_finished()
    assert outline(run, 1) == [expected]
    assert run.graph.succeeded == (expected[0] == "completed")


@pytest.mark.parametrize(
    ("policy", "failing", "expected"),
    [
        (ALL, "d0", ("completed", 2)),
        (TWO, "d0 d1", ("failed", 3)),
        *((policy, "d0 d1 d2", ("skipped", 3)) for policy in POLICIES),
    ],
)
def test_a_skipped_input_is_neither_a_failure_nor_a_success(policy, failing, expected):
    steps = each(on_failure="skip_step"), overall(dependency_policy=policy)

    assert outline(simulate(*steps, failing=failing).run(), 1) == [expected]


@pytest.mark.parametrize("policy", [TWO, EAGER_TWO])
def test_a_group_smaller_than_its_quorum_fails_and_says_so(policy):
    run = simulate(each(), overall(dependency_policy=policy), rows=1).run()

    [error] = [task.verdict.error for task in run.store.tasks.values() if task.verdict]
    assert error.type == "dependency_failed"
    assert error.message == "1 of its 1 inputs succeeded, and its quorum is 2."


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("rows", [0, 3])
def test_a_step_with_no_inputs_left_has_no_job_and_the_run_succeeds(policy, rows):
    run = simulate(each(unnest="tags"), overall(dependency_policy=policy), rows=rows).run()

    run.assert_finished()
    assert run.endings() == {}
    assert run.graph.succeeded


@pytest.mark.parametrize("policy", [ALL, ANY, TWO])
def test_a_group_that_is_not_eager_waits_for_its_slow_input(policy):
    run = simulate(each(), grouped(group_by="shelf", dependency_policy=policy), rows=6)

    run.run(is_slow=slow(run, "d1"))
    assert [ending.group for ending in run.endings()[1]] == ["s1"]

    run.run().assert_finished()
    assert outline(run, 1) == [("completed", 3), ("completed", 3)]


@pytest.mark.parametrize(("policy", "slow_keys"), [(EAGER_ANY, ["d0", "d1"]), (EAGER_TWO, ["d0"])])
def test_an_eager_group_goes_on_without_its_slow_inputs_and_cancels_them(policy, slow_keys):
    run = simulate(each(), grouped(group_by="shelf", dependency_policy=policy))

    run.run(is_slow=slow(run, *slow_keys)).assert_finished()

    winners = 3 - len(slow_keys)
    assert statuses(run, 0) == ["cancelled"] * len(slow_keys) + ["completed"] * winners
    assert outline(run, 1) == [("completed", winners)]
    assert run.graph.succeeded


def test_an_eager_quorum_waits_while_it_is_not_met():
    run = simulate(each(), overall(dependency_policy=EAGER_TWO), failing="d1")

    assert statuses(run.run(is_slow=slow(run, "d0")), 1) == []
    assert outline(run.run(), 1) == [("completed", 2)]


def test_a_straggler_that_another_step_reads_is_not_cancelled():
    run = simulate(each(), overall(dependency_policy=EAGER_ANY), each("note", "label"))

    run.run(is_slow=slow(run, "d0"))
    assert outline(run, 1) == [("completed", 1)]
    assert len(run.running) == 1

    run.run().assert_finished()
    assert statuses(run, 0) == statuses(run, 2) == ["completed"] * 3


def test_a_straggler_is_kept_until_all_its_groups_have_started():
    rows = [{"id": "d0", "tags": ["a", "b"]}, {"id": "d1", "tags": ["a"]}]
    document = recipe(each(), grouped(group_by="tags", dependency_policy=EAGER_ANY))
    run = Simulation(checked(document, ["document"]), {"document": rows})

    run.run(is_slow=slow(run, "d0"))
    assert [ending.group for ending in run.endings()[1]] == ["a"]

    run.run().assert_finished()
    assert statuses(run, 0) == statuses(run, 1) == ["completed"] * 2


@pytest.mark.parametrize("between", [each("note", "digest"), grouped(group_by="shelf")])
def test_work_that_only_a_straggler_needs_is_cancelled_too(between):
    run = simulate(each(), between, overall("digest", dependency_policy=EAGER_ANY), rows=4)

    run.run(is_slow=slow(run, "d0")).assert_finished()

    assert statuses(run, 0)[0] == statuses(run, 1)[0] == "cancelled"
    assert outline(run, 2) == [("completed", 1)]


def test_a_plan_that_was_partly_cancelled_does_not_win_after_a_crash():
    by_shelf = plan(each()) | {"granularity_strategy": "per_source_group", "group_by": "shelf"}
    steps = by_shelf, overall("outcome", dependency_policy=EAGER_ANY)
    crashed = simulate(*steps, rows=6)
    while "cancelled" not in [outcome.status for outcome in crashed.store.outcomes.values()]:
        crashed.run(is_slow=slow(crashed, "d0"), moves=1)
    assert statuses(crashed, 0) == ["completed"]

    run = Simulation(crashed.recipe, {"document": documents(6, 3)}, store=crashed.store).run()

    run.assert_finished()
    assert statuses(run, 0) == ["cancelled", "completed"]
    assert run.endings()[1][0].sources == [run.endings()[0][1].name]


@pytest.mark.parametrize(
    "waiting",
    [grouped(group_by="data.topic"), step(PLUGIN, "note", "digest", None)],
    ids=["data", "plugin"],
)
def test_grouping_by_data_or_by_a_plugin_waits_for_every_input_even_if_eager(waiting):
    run = simulate(each(output_schema=SCHEMA), waiting | {"dependency_policy": EAGER_ANY})

    run.run(is_slow=slow(run, "d0"))
    assert len(run.issued) == 3

    run.run().assert_finished()
    assert statuses(run, 0) == ["completed"] * 3


@pytest.mark.parametrize(
    ("policy", "failing", "succeeds"),
    [
        (ALL, "d0", False),
        (ANY, "d0 d1", True),
        (ANY, "d0 d1 d2", False),
        (TWO, "d0", True),
        (TWO, "d0 d1", False),
        ({"type": "quorum", "min_successful_children": 9}, "", True),
    ],
)
def test_the_policy_at_the_top_only_relaxes_the_default(policy, failing, succeeds):
    run = simulate(each(), failing=failing, dependency_policy=policy).run()

    assert run.graph.succeeded == succeeds


@pytest.mark.parametrize(
    ("nested", "failing", "status", "gathered"),
    [
        (each(), "", "completed", 3),
        (each(), "d1", "failed", 2),
        (each(on_failure="skip_step"), "d1", "completed", 2),
        (each(unnest="tags"), "", "skipped", 0),
    ],
)
def test_a_plan_job_ends_as_its_recipe_does(nested, failing, status, gathered):
    run = simulate(plan(nested), each("outcome", "label"), failing=failing).run()

    [planned], [following] = run.endings().values()
    assert (planned.status, len(planned.gathered)) == (status, gathered)
    assert following.status == status
    assert following.provisional == bool(failing or status == "skipped")
