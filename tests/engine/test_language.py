"""The rest of the recipe language, on the real engine."""

import json

import pytest

from tests.model_server import digest, failure
from tests.recipes import ALL_TEXTS, MAP_REDUCE, documents, each, grouped, overall, recipe
from tests.waiting import Latch, until

TAGS = {
    "type": "object",
    "properties": {"tags": {"type": "array", "items": {"type": "string"}}},
    "required": ["tags"],
    "additionalProperties": False,
}


def echo(call):
    return " ".join(call.prompt.split())


def rejecting(*marks, otherwise=echo):
    return lambda c: failure(400, "No.") if any(m in c.prompt for m in marks) else otherwise(c)


def test_a_faulty_structured_answer_is_shown_its_error_and_asked_again(engine, server):
    answers = ["Sure!", '{"tags": [1]}', '```json\n{"tags": ["a\\u0000"]}\n```']
    server.respond = lambda call: answers[len(server.calls) - 1]

    run = engine.run(recipe(each(output_schema=TAGS)), documents(1))

    assert run.column("data") == [{"tags": ["a␀"]}]
    first, second, third = server.calls
    assert first.body["response_format"]["json_schema"]["schema"] == TAGS
    assert "not JSON" in second.prompt
    assert "$.tags[0]" in third.prompt
    assert third.messages[-2] == {"role": "assistant", "content": '{"tags": [1]}'}
    assert engine.run(recipe(each(output_schema=TAGS)), documents(1)).column("data") == [
        {"tags": ["a␀"]}
    ]
    assert len(server.calls) == 3


@pytest.mark.parametrize("answer", ['{"tags": 1}', "[" * 300 + "]" * 300])
def test_an_answer_that_never_follows_the_schema_is_a_failure(engine, server, answer):
    server.respond = lambda call: answer

    run = engine.run(recipe(each(output_schema=TAGS, retry={"max_retries": 1})), documents(1))

    assert (run.error_types(), run.column("data"), len(server.calls)) == (
        ["invalid_output"],
        [None],
        2,
    )


def tagger(call):
    if call.prompt.startswith("Read"):
        return json.dumps({"tags": call.prompt.split()[1:]})
    return echo(call)


def test_results_are_grouped_by_their_data(engine, server):
    server.respond = tagger
    rows = [{"id": n, "text": text} for n, text in enumerate(["x y", "y", ""])]
    listing = grouped(group_by="data.tags", prompt="{{ docs | map(attribute='key') | join }}")

    run = engine.run(recipe(each(output_schema=TAGS), listing), rows)

    assert [(r["group"], r["text"]) for r in run.results()] == [
        ("x", "0"),
        ("y", "01"),
        (None, "2"),
    ]


def test_an_input_that_failed_counts_against_every_group_by_data(engine, server):
    server.respond = rejecting("bad", otherwise=tagger)
    rows = [{"text": text} for text in ("x", "y", "bad")]

    run = engine.run(recipe(each(output_schema=TAGS), grouped(group_by="data.tags")), rows)

    assert run.error_types() == ["dependency_failed"] * 2


@pytest.mark.parametrize("name", ["data", "data.kind"])
def test_a_column_may_be_called_data(engine, name):
    rows = [{"text": "t", name: value} for value in "aba"]

    assert engine.run(recipe(grouped("document", group_by=name)), rows).column("group") == [
        "a",
        "b",
    ]


def test_where_and_unnest_come_before_the_strategy(engine, server):
    server.respond = tagger
    rows = [{"text": "x y", "stars": 1}, {"text": "z", "stars": 5}, {"text": "y", "stars": 2}]
    count = grouped(
        where="doc.stars < 3", unnest="data.tags", group_by="data.tags", prompt=ALL_TEXTS
    )

    run = engine.run(recipe(each(output_schema=TAGS), count), rows)

    assert [(row["group"], row["text"]) for row in run.results()] == [("x", "x"), ("y", "y y")]


def test_split_chunks_are_read_whole_and_regroup_by_origin(engine, server):
    server.respond = echo
    words = [f"w{n}" for n in range(100)]
    rows = [{"id": "long", "text": " ".join(words)}, {"id": "short", "text": "brief"}]
    steps = each(prompt="{{ doc.text }}", split=50), grouped(prompt=ALL_TEXTS)

    *chunks, long, short = engine.run(recipe(*steps), rows).results(all_steps=True)

    assert len(chunks) > 8
    assert all(len(chunk["text"]) <= 50 for chunk in chunks)
    assert (long["key"], long["text"].split(), long["context"]["coverage"]) == ("long", words, 1)
    assert (short["key"], short["text"]) == ("short", "brief")


@pytest.mark.parametrize(
    ("preparation", "type", "words"),
    [
        ({"unnest": "items"}, "not_a_list", "is not a list"),
        ({"where": "doc.items | length"}, "template_error", "where line 1"),
    ],
)
def test_an_input_that_cannot_be_prepared_fails_its_job_and_no_other(
    engine, preparation, type, words
):
    rows = [{"text": "t", "items": ["a"]}, {"text": "t", "items": 3}]

    run = engine.run(recipe(each(**preparation), each("note", "echo")), rows)

    _, failed, _, dependent = run.results(all_steps=True)
    assert run.column("status") == ["completed", "failed"]
    assert (failed["error"]["type"], dependent["error"]["type"]) == (type, "dependency_failed")
    assert words in failed["error"]["message"]
    run.assert_each_job_ended_once()


@pytest.mark.parametrize(
    "policy", [{}, {"type": "any"}, {"type": "quorum", "min_successful_children": 2}]
)
def test_steps_with_no_inputs_left_end_cleanly(engine, server, policy):
    steps = each(where="doc.shelf == 'none'"), overall(dependency_policy=policy)

    run = engine.run(recipe(*steps), documents(3))

    assert (run.status, run.results(all_steps=True), server.calls) == ("completed", [], [])


def test_samples_are_independent_and_each_is_reused(engine, server):
    server.respond = lambda call: f"sample {len(server.calls)}"
    first = engine.run(recipe(each(samples=2)), documents(1)).column("text")

    more = engine.run(recipe(each(samples=3)), documents(1)).column("text")

    assert (sorted(first), len(set(more)), len(server.calls)) == (["sample 1", "sample 2"], 3, 3)


def test_a_step_without_the_cache_always_asks(engine, server):
    for _ in range(2):
        run = engine.run(recipe(each(), each("note", "fresh", cache=False)), documents(1))

    assert run.column("cached", all_steps=True) == [True, False]


def test_a_step_across_models_reads_every_models_results_and_so_runs_once(engine, server):
    for name in ("a", "b", "judge"):
        engine.model(name)
    naming = "{% for d in docs %}{{ d.model }}{% endfor %}"
    server.respond = echo
    steps = each(), grouped(prompt=naming, across_models=True, model="judge"), overall("digest")

    rows = engine.run(recipe(*steps), documents(2), models=["a", "b"]).results(all_steps=True)

    assert [row["model"] for row in rows] == ["a", "b", "a", "b", "judge", "judge", "judge"]
    assert rows[-1]["text"] == "Conclude ab ab"


def test_branches_run_side_by_side(engine, server):
    slow = Latch()

    async def respond(call):
        if call.prompt.startswith("Slow"):
            await slow.wait()
        return echo(call)

    server.respond = respond
    steps = each(makes="a", prompt="Slow"), each(makes="b", prompt="Quick"), overall(["a", "b"])
    run = engine.start(recipe(*steps), documents(1))

    until(lambda: run.report.steps[1].completed)
    slow.open()
    assert run.finish().column("text") == ["Conclude Slow Quick"]


@pytest.mark.parametrize(
    ("policy", "statuses"),
    [
        ({"type": "all"}, ["completed", "failed", "failed", "failed"]),
        ({"type": "quorum", "min_successful_children": 2}, ["completed"] * 2 + ["failed"] * 2),
        ({"type": "any"}, ["completed"] * 3 + ["failed"]),
    ],
)
def test_a_policy_says_how_many_inputs_must_succeed(engine, server, policy, statuses):
    server.respond = rejecting("<3>", "<6>", "<7>", "<9>", "<10>", "<11>")  # 0, 1, 2 and 3 of 3
    steps = each(), grouped(group_by="shelf", dependency_policy=policy)

    run = engine.run(recipe(*steps), documents(12, per_shelf=3))

    assert run.column("status") == statuses
    run.assert_each_job_ended_once()


def test_a_skipped_input_is_left_out_visibly_and_the_run_completes(engine, server):
    server.respond = rejecting("<1>")
    steps = each(on_failure="skip_step"), grouped(group_by="shelf")

    run = engine.run(recipe(*steps), documents(4))

    assert run.status == "completed"
    assert run.column("status", all_steps=True)[:2] == ["completed", "skipped"]
    assert run.column("text") == ["Merge s0 Read <0> Read <2> Read <3>"]
    assert run.column("context") == [{"tier": 1, "coverage": pytest.approx(0.75)}]
    assert run.report.steps[1].partial == 1


def test_a_policy_at_the_top_lets_a_run_complete_with_failures(engine, server):
    server.respond = rejecting("<1>")

    run = engine.run({**MAP_REDUCE, "dependency_policy": {"type": "any"}}, documents(8))

    assert (run.status, run.column("status")) == ("completed", ["failed", "completed"])


def test_resume_redoes_what_went_on_without_an_input_only_if_that_input_arrives(engine, server):
    server.respond = rejecting("<0>", "<2>", "<4>", "<5>")
    steps = each(), grouped(group_by="shelf", dependency_policy={"type": "any"})
    run = engine.run(recipe(*steps), documents(6, per_shelf=2), cache=False)
    server.respond = rejecting("<2>")
    server.reset()

    assert run.resume().column("text") == [
        "Merge s0 Read <0> Read <1>",
        "Merge s1 Read <3>",
        "Merge s2 Read <4> Read <5>",
    ]
    assert not any(call.prompt.startswith("Merge s1") for call in server.calls)
    assert [step.completed for step in run.report.steps] == [5, 3]


@pytest.mark.parametrize("is_needed_elsewhere", [False, True])
def test_an_eager_job_does_not_wait_and_cancels_only_stragglers_that_nothing_needs(
    engine, server, is_needed_elsewhere
):
    slow = Latch()

    async def respond(call):
        if call.prompt == "Read <1>":
            await slow.wait()
        return echo(call)

    server.respond = respond
    eager = overall(
        dependency_policy={"type": "quorum", "min_successful_children": 2, "eager": True}
    )
    patient = [overall(makes="archive", prompt=ALL_TEXTS)] if is_needed_elsewhere else []
    run = engine.start(recipe(each(), *patient, eager), documents(3))

    until(lambda: run.column("text") == ["Conclude Read <0> Read <2>"])
    if is_needed_elsewhere:
        slow.open()
    assert run.finish().status == "completed"
    assert run.error_types(all_steps=True)[1] == (None if is_needed_elsewhere else "not_needed")
    until(lambda: server.in_flight == 0)
    run.assert_each_job_ended_once()


def planned(inner, **fields):
    return grouped("document", prompt=None, job_type_to_create="plan", recipe=inner, **fields)


def test_a_plan_job_runs_its_recipe_over_its_own_inputs(engine, server):
    server.respond = rejecting("<5>")
    plan = planned(recipe(each(), overall()), group_by="shelf")

    run = engine.run(recipe(plan), documents(6, per_shelf=2))

    assert run.column("text") == ["Conclude Read <0> Read <1>", "Conclude Read <2> Read <3>", None]
    assert run.column("fields") == [{"shelf": f"s{n}"} for n in range(3)]
    assert sorted(job.parent_id for job in run.jobs if job.parent_id) == sorted(
        run.column("id") * 3
    )
    run.assert_each_job_ended_once()
    server.respond = digest
    assert run.resume().column("status") == ["completed"] * 3


def test_a_plan_with_many_results_gives_them_as_a_list_that_can_be_unnested(engine, server):
    server.respond = echo
    plan = planned(recipe(each()), group_by="shelf")

    run = engine.run(recipe(plan, each("digest", "echo", unnest="data")), documents(2))

    assert run.column("text") == ["Read Read <0>", "Read Read <1>"]


def test_resume_retries_the_failures_that_a_completed_run_went_on_without(engine, server):
    server.respond = lambda call: failure(400, "No.") if call.prompt == "Read <1>" else call.prompt
    run = engine.run(recipe(each(on_failure="skip_step"), overall()), documents(2))
    assert (run.status, run.column("text")) == ("completed", ["Conclude\nRead <0>\n"])

    server.respond = lambda call: call.prompt

    assert run.resume().column("text") == ["Conclude\nRead <0>\nRead <1>\n"]
    log = run.events
    assert run.resume().events == log
