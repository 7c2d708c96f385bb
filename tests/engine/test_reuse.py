"""Nothing is paid for twice."""

import asyncio
import itertools
import random

import pytest

from tests.model_server import digest, failure
from tests.recipes import MAP_REDUCE, documents, each, grouped, overall, recipe


def numbered_answers():
    """Every answer differs, and they arrive in no particular order."""
    numbers, chance = itertools.count(), random.Random(1)

    async def respond(call):
        await asyncio.sleep(chance.random() / 50)
        return f"answer {next(numbers)}"

    return respond


def test_the_same_run_again_makes_no_call(engine, server):
    first = engine.run(MAP_REDUCE, documents(8))
    server.reset()

    second = engine.run(MAP_REDUCE, documents(8))

    assert second.id != first.id
    assert server.calls == []
    assert second.column("text", all_steps=True) == first.column("text", all_steps=True)
    assert second.column("cached") == [True, True]


def test_editing_one_document_repeats_only_the_calls_that_depend_on_it(engine, server):
    rows = documents(12)
    engine.run(MAP_REDUCE, rows)
    server.reset()
    rows[5]["text"] = "edited"

    engine.run(MAP_REDUCE, rows)

    assert [call.prompt.split("\n")[0] for call in server.calls] == ["Read edited", "Merge s1"]


def test_adding_a_step_and_renaming_everything_pays_only_for_the_new_step(engine, server):
    engine.run(MAP_REDUCE, documents(8))
    server.reset()
    renamed = [{**row, "id": f"new {row['id']}", "unused": 1} for row in documents(8)]
    steps = each(makes="jotting"), grouped("jotting", "sum", group_by="shelf"), overall("sum")

    engine.run(recipe(*steps), renamed)

    assert [call.prompt.split("\n")[0] for call in server.calls] == ["Conclude"]


@pytest.mark.parametrize(
    "change", [{"temperature": 0.5}, {"max_output_tokens": 99}, {"system": "Be brief."}]
)
def test_another_setting_is_another_answer(engine, server, change):
    engine.run(recipe(each()), documents(1))

    assert engine.run(recipe(each(**change)), documents(1)).column("cached") == [False]
    assert len(server.calls) == 2


def test_another_model_or_project_reuses_nothing(engine, cluster, server):
    cluster.wait(cluster.db.query("INSERT INTO projects (id, name) VALUES ('other', 'other')"))
    engine.model("n")
    engine.run(recipe(each()), documents(1))

    engine.run(recipe(each()), documents(1), models=["n"])
    engine.run(recipe(each()), documents(1), project="other")

    assert len(server.calls) == 3


def test_a_failure_is_asked_again(engine, server):
    server.respond = lambda call: failure(400, "No.") if "<1>" in call.prompt else digest(call)
    engine.run(recipe(each()), documents(3))
    server.respond = digest

    assert engine.run(recipe(each()), documents(3)).column("cached") == [True, False, True]


def test_identical_prompts_are_independent_samples_and_each_keeps_its_answer(engine, server):
    server.respond = numbered_answers()
    steps = recipe(each(), each("note", "echo", "The same for all."), overall("echo"))
    rows = [{"id": n, "text": "same"} for n in range(30)]
    first = engine.run(steps, rows).column("text", all_steps=True)
    assert len(set(first)) == 61
    server.reset()

    assert engine.run(steps, rows).column("text", all_steps=True) == first
    assert server.calls == []


def test_more_identical_prompts_use_each_stored_answer_once_and_pay_for_the_rest(engine, server):
    server.respond = numbered_answers()
    for _ in range(2):  # the second run holds copies of the same answers
        engine.run(recipe(each()), [{"id": f"old {n}", "text": "same"} for n in range(30)])

    run = engine.run(recipe(each()), [{"id": f"new {n}", "text": "same"} for n in range(40)])

    assert sorted(run.column("text")) == sorted(f"answer {n}" for n in range(40))
    assert len(server.calls) == 40


def test_without_the_cache_a_run_reads_nothing_but_stores_its_own(engine, server):
    server.respond = numbered_answers()
    engine.run(recipe(each()), documents(1))

    assert engine.run(recipe(each()), documents(1), cache=False).column("text") == ["answer 1"]
    assert engine.run(recipe(each()), documents(1)).column("text") == ["answer 1"]


def test_deleting_a_run_removes_all_of_it_and_leaves_other_runs_whole(engine, cluster, server):
    first = engine.run(MAP_REDUCE, documents(4))
    second = engine.run(MAP_REDUCE, documents(4))
    kept = second.results(all_steps=True)

    first.delete()

    for table in ("runs", "run_steps", "jobs", "artifacts", "events", "reused_answers"):
        column = "id" if table in ("runs", "jobs", "artifacts") else "run_id"
        sql = f"SELECT 1 FROM {table} WHERE starts_with({column}, :id)"
        assert cluster.wait(cluster.db.query(sql, id=first.id)) == []
    assert second.results(all_steps=True) == kept
    assert engine.run(MAP_REDUCE, documents(4)).report.calls == 0
