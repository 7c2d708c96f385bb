"""Which jobs a recipe makes, what each one reads, and when it starts."""

from collections import Counter

import pytest

from tests.model_server import Reply, digest, failure
from tests.recipes import MAP_REDUCE, documents, each, grouped, overall, recipe, step
from tests.waiting import Latch, until


def test_results_come_in_input_order_with_lineage_and_inherited_columns(engine, server):
    server.respond = lambda call: call.prompt.replace("\n", " ").strip()
    engine.model("m", price_per_million={"input": 1_000_000, "output": 2_000_000})

    run = engine.run(MAP_REDUCE, documents(4, per_shelf=2))

    *notes, first, second = run.results(all_steps=True)
    assert [(n["key"], n["text"]) for n in notes] == [(f"d{n}", f"Read <{n}>") for n in range(4)]
    assert first == {
        "id": first["id"],
        "key": None,
        "type": "digest",
        "model": "m",
        "status": "completed",
        "text": "Merge s0 Read <0> Read <1>",
        "data": None,
        "group": "s0",
        "source_ids": [notes[0]["id"], notes[1]["id"]],
        "fields": {"shelf": "s0"},
        "cached": False,
        "context": {"tier": 1, "coverage": 1.0},
        "usage": {"input_tokens": 27, "output_tokens": 26, "cost": 79.0},
        "error": None,
    }
    assert second["group"] == "s1"
    assert run.report.cost == 2 * 79 + 4 * 24
    assert run.events[-1].type == "run_completed"
    run.assert_each_job_ended_once()


def test_an_input_larger_than_the_window_of_jobs_is_run_whole(engine, server):
    run = engine.run(recipe(each(), grouped(group_by="shelf"), overall("digest")), documents(2600))

    assert [(step.completed, step.planned) for step in run.report.steps] == [
        (2600, 2600),
        (650, 650),
        (1, 1),
    ]
    assert len(server.calls) == 3251
    assert run.column("key", all_steps=True)[:2600] == [f"d{n}" for n in range(2600)]
    run.assert_each_job_ended_once()


def staged(strategy, reads, makes):
    rules = [
        {"type": "contribution", "stage_slug": r} if "thesis" in r else {"type": r} for r in reads
    ]
    return step(strategy, [], makes, None, description=f"Write a {makes}.", inputs_required=rules)


def test_three_models_criticise_three_theses_and_merge_them_in_39_calls(engine, server):
    models = ["a", "b", "c"]
    for name in models:
        engine.model(name)
    theses = [{"id": f"t{n}", "text": f"thesis-{n}"} for n in range(3)]
    critique = recipe(staged("per_source_document", ["thesis"], "antithesis"))
    critiques = engine.run(critique, {"thesis": theses}, models=models).results()
    assert [(c["key"], c["model"]) for c in critiques] == [
        (t["id"], m) for t in theses for m in models
    ]
    antitheses = critiques
    server.reset()

    run = engine.run(
        recipe(
            staged("pairwise_by_origin", ["thesis", "antithesis"], "pair"),
            staged("per_source_group", ["pair"], "merger"),
            staged("all_to_one", ["merger"], "verdict"),
        ),
        {"thesis": theses, "antithesis": antitheses},
        models=models,
    )

    rows = run.results(all_steps=True)
    assert Counter(row["type"] for row in rows) == {"pair": 27, "merger": 9, "verdict": 3}
    assert len(server.calls) == 39
    asked = {digest(call): call for call in server.calls}
    known = [row["text"] for row in (*theses, *antitheses, *rows)]

    def read_by(row):
        assert asked[row["text"]].model.startswith(row["model"])
        return {text for text in known if text in asked[row["text"]].prompt}

    for model in models:
        pairs, mergers, [verdict] = (
            [row for row in rows if (row["type"], row["model"]) == (type, model)]
            for type in ("pair", "merger", "verdict")
        )
        assert [read_by(pair) for pair in pairs] == [
            {f"thesis-{n // 3}", antithesis["text"]} for n, antithesis in enumerate(antitheses)
        ]
        assert [read_by(merger) for merger in mergers] == [
            {pair["text"] for pair in pairs[start : start + 3]} for start in (0, 3, 6)
        ]
        assert read_by(verdict) == {merger["text"] for merger in mergers}


def test_one_slow_document_holds_up_no_other_group(engine, server):
    slow = Latch()

    async def respond(call):
        if call.prompt == "Read <0>":
            await slow.wait()
        return digest(call)

    server.respond = respond
    run = engine.start(MAP_REDUCE, documents(40))

    until(lambda: run.report.steps[1].completed == 9)
    assert run.column("group") == [f"s{n}" for n in range(1, 10)]
    assert run.report.steps[0].completed == 39
    slow.open()
    assert run.finish().column("group") == [f"s{n}" for n in range(10)]


def test_a_rejected_document_fails_only_what_depends_on_it(engine, server):
    server.respond = lambda call: failure(400, "Not this.") if "<5>" in call.prompt else "Fine."

    run = engine.run(MAP_REDUCE, documents(12))

    assert run.status == "failed"
    assert run.column("text") == ["Fine.", None, "Fine."]
    failed = run.results()[1]
    assert (failed["group"], failed["fields"]) == ("s1", {"shelf": "s1"})
    assert failed["error"]["type"] == "dependency_failed"
    assert "Not this." in failed["error"]["message"]
    assert len(server.calls) == 12 + 2
    run.assert_each_job_ended_once()


def test_a_list_puts_an_artifact_in_each_group_and_an_empty_value_in_null(engine, server):
    server.respond = lambda call: call.prompt.split("\n", 1)[1].replace("\n", "")
    tags = [["x", "y"], [], "y", None, 7, 7.0]
    rows = [{"text": str(n), "tags": value} for n, value in enumerate(tags)]

    run = engine.run(recipe(grouped("document", group_by="tags")), rows)

    assert [(row["group"], row["text"]) for row in run.results()] == [
        ("x", "0"),
        ("y", "02"),
        (None, "13"),
        (7, "45"),
    ]


@pytest.mark.parametrize(
    "text",
    ["a\0b", "<|endoftext|>", "{{ 7 * 7 }} {% raw %}", "\\u0000 ' \" \\. :name %s", "\ud800"],
)
def test_awkward_text_in_a_document_or_an_answer_is_just_text(engine, server, text):
    stored = text.replace("\0", "␀").replace("\ud800", "\ufffd")
    server.respond = lambda call: text

    run = engine.run(MAP_REDUCE, [{"id": text, "text": text, "shelf": text}])

    assert [call.prompt for call in server.calls] == [
        f"Read {stored}",
        f"Merge {stored}\n{stored}\n",
    ]
    [row] = run.results()
    assert (row["key"], row["text"], row["group"]) == (stored, stored, stored)


@pytest.mark.parametrize("answer", ["", " \n", None])
def test_an_empty_answer_is_a_failure(engine, server, answer):
    server.respond = lambda call: Reply(answer)

    run = engine.run(recipe(each()), documents(1))

    assert (run.status, run.column("text"), run.error_types()) == (
        "failed",
        [None],
        ["empty_answer"],
    )


def test_a_row_that_lacks_a_column_fails_alone(engine):
    rows = [{"colour": "red"}, {"size": 3}]

    run = engine.run(recipe(each(prompt="{{ doc.colour }}")), rows)

    assert run.error_types() == [None, "template_error"]
