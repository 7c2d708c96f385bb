"""Groups close as early as they can and no earlier, and what is finished is forgotten."""

import gc
import random

import pytest

from planner.graph.items import Item
from tests.recipes import MAP_REDUCE, documents, each, grouped, recipe, step
from tests.unit.graph_cases import checked
from tests.unit.graph_simulation import Simulation
from tests.unit.graph_world import World

PAIR = step("pairwise_by_origin", ["document", "note"], "pair", None)
STREAMING = {
    "by column": MAP_REDUCE,
    "by origin": recipe(each(samples=2), grouped()),
    "filtered": recipe(each(where="doc.shelf", split=100), grouped(group_by="shelf")),
    "paired": recipe(each(), PAIR, grouped("pair", group_by="shelf")),
    "in two levels": recipe(each(), grouped(), grouped("digest", "report", group_by="shelf")),
}


def simulate(document, world=None, /, **inputs):
    return Simulation(checked(document, inputs), inputs, world=world)


def groups(run, index):
    return [(ending.group, len(ending.sources)) for ending in run.endings().get(index, [])]


def test_a_group_runs_before_the_rows_of_later_groups_are_read():
    run = simulate(MAP_REDUCE, document=documents(12, per_shelf=4))

    while not groups(run, 1):
        run.run(moves=1)

    assert groups(run, 1) == [("s0", 4)]
    assert len(run.unread) == 8


@pytest.mark.parametrize("document", STREAMING.values(), ids=STREAMING)
def test_the_planner_keeps_only_the_items_of_the_group_being_read(document):
    def items_alive():
        return sum(type(thing) is Item for thing in gc.get_objects())

    gc.collect()
    before = items_alive()
    run = simulate(document, document=documents(400, per_shelf=4))

    for unread in (298, 2):
        while len(run.unread) > unread:
            run.run(moves=1)
        assert items_alive() - before - unread <= 10


def test_an_empty_input_does_not_keep_a_group_open():
    both = step("all_to_one", ["reply", "note"], "report", None)
    by_data = grouped("note", "digest", group_by="data.topic")
    document = recipe(each(output_schema={}), by_data, both)

    run = simulate(document, document=documents(2), reply=[]).run()

    run.assert_finished()
    assert groups(run, 2) == [(None, 2)]


def test_the_null_group_waits_for_a_merge_that_may_lose_its_column():
    rows = [
        {"id": "d0", "tags": ["a"], "shelf": None},
        {"id": "d1", "tags": ["b"], "shelf": "s0"},
        {"id": "d2", "tags": ["b"], "shelf": "s1"},
    ]
    by_tags = grouped("document", group_by="tags")

    run = simulate(recipe(by_tags, grouped("digest", "report", group_by="shelf")), document=rows)

    assert groups(run.run(), 1) == [(None, 2)]


def test_a_group_waits_for_a_pair_that_may_go_on_with_one_half():
    theses = [{"id": "t0", "shelf": "s0"}, {"id": "t1", "shelf": "s0"}]
    replies = [
        {"id": "r0", "source_id": "t0", "shelf": "s0"},
        {"id": "r1", "source_id": "t1", "shelf": "s1"},
    ]
    pair = PAIR | {"dependency_policy": {"type": "any"}}
    document = recipe(each("reply"), pair, grouped("pair", group_by="shelf"))

    run = simulate(document, World(failing={("note", "r1")}), document=theses, reply=replies)

    assert groups(run.run(), 2) == [("s0", 2)]


def test_a_group_waits_for_a_list_of_lists_to_be_unnested():
    rows = [{"id": "d0", "tags": ["a"]}, {"id": "d1", "tags": [["a", "b"]]}]

    run = simulate(recipe(each(unnest="tags"), grouped(group_by="tags")), document=rows)

    assert groups(run.run(), 1) == [("a", 2), ("b", 1)]


def test_values_share_a_group_only_if_they_are_the_same_value():
    values = [7, 7.0, "7", 2**70, True, {"a": 1, "b": 2}, {"b": 2, "a": 1}, "", None, []]
    rows = [{"id": f"d{n}", "shelf": value} for n, value in enumerate(values)]

    run = simulate(MAP_REDUCE, document=rows).run()

    expected = [(7, 2), ("7", 1), (2**70, 1), (True, 1), ({"a": 1, "b": 2}, 2), (None, 3)]
    assert groups(run, 1) == expected


def test_a_nested_recipe_groups_by_the_origins_of_the_run():
    nested = {"job_type_to_create": "plan", "recipe": recipe(grouped())}
    document = recipe(each(samples=3), step("all_to_one", "note", "report", None, **nested))

    [plan] = simulate(document, document=documents(2)).run().endings()[1]

    assert [(job.group, len(job.sources)) for job in plan.nested[0]] == [("d0", 3), ("d1", 3)]


@pytest.mark.parametrize("group_by", [None, "shelf"])
@pytest.mark.parametrize("seed", range(5))
def test_jobs_that_go_by_an_eager_groups_own_value_keep_their_ids_whoever_won(group_by, seed):
    eager = grouped(group_by=group_by, dependency_policy={"type": "any", "eager": True})
    after = each("digest", "label"), grouped("label", "report", group_by="shelf")
    document, rows = recipe(each(samples=3), eager, *after), documents(6, per_shelf=3)

    in_order = simulate(document, document=rows).run()
    shuffled = simulate(document, document=rows).run(random.Random(seed))

    assert shuffled.issued == in_order.issued
