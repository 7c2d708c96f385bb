"""No prompt is silently cut. The server enforces its window, at one token a byte."""

import json
import re
from itertools import pairwise

import pytest

from tests.model_server import Reply, failure
from tests.recipes import ALL_TEXTS, each, overall, recipe, step

WINDOW, OUTPUT = 1000, 200
BUDGET = WINDOW - OUTPUT - 7
FACT = re.compile(r"F\d+")
FILLER = "it was said again and again. "


def is_merge(call):
    return call.prompt.startswith("Merge the text")


def keep_facts(call):
    """A faithful reader: it answers with every fact that it was shown."""
    return " ".join(dict.fromkeys(FACT.findall(call.prompt))) or "nothing"


def count_facts(call):
    """Its answers stay short however much is behind them: a count and a checksum."""
    numbers = [int(fact[1:]) for fact in FACT.findall(call.prompt)]
    totals = [(1, n * n) for n in numbers]
    totals += [(int(n), int(s)) for n, s in re.findall(r"(\d+) facts, squares (\d+)", call.prompt)]
    return f"{sum(n for n, _ in totals)} facts, squares {sum(s for _, s in totals)}"


def tally(numbers):
    return f"{len(numbers)} facts, squares {sum(n * n for n in numbers)}"


def text_of(length):
    """It opens and closes with a fact, and repeats itself between them."""
    return "F1 " + (FILLER * length)[: length - 6] + " F2"


def planted(count, filler=2):
    return [{"id": n, "text": f"{FILLER * filler}F{n}."} for n in range(count)]


@pytest.fixture(autouse=True)
def small_window(engine, server):
    server.window, server.respond = WINDOW, keep_facts
    engine.model("m", context_window=WINDOW, max_output_tokens=OUTPUT)


def refused(server):
    return [call for call in server.calls if call.status == 400]


@pytest.mark.parametrize(
    ("length", "overflow", "tier"),
    [
        (BUDGET - 1, "fold", 1),
        (BUDGET, "fail", 1),
        (BUDGET + 1, "fold", 2),
        (BUDGET * 3 // 2, "fail", 2),
        (BUDGET * 3 // 2 + 1, "fold", 3),
        (BUDGET * 3 // 2 + 1, "retrieve", 3),
        (BUDGET * 3 // 2 + 1, "fail", 4),
        (BUDGET * 20, "fold", 3),
    ],
)
def test_each_tier_begins_at_its_threshold(engine, server, length, overflow, tier):
    text = text_of(length)
    context = {"overflow": overflow, "query": "F1 F2"}

    run = engine.run(recipe(each(prompt="{{ doc.text }}", context=context)), [{"text": text}])

    [row] = run.results()
    assert row["context"]["tier"] == tier
    assert refused(server) == []
    assert ([call.prompt for call in server.calls] == [text]) == (tier == 1)
    assert any(map(is_merge, server.calls)) == (tier == 2)
    assert any(e.type == "context_reduced" for e in run.events) == (tier in (2, 3))
    if tier < 4:
        assert row["text"] == "F1 F2"
        assert (row["context"]["coverage"] == 1) == (overflow != "retrieve")
    run.assert_each_job_ended_once()


def test_tier_4_says_what_was_counted_what_was_tried_and_what_to_do(engine, server):
    server.respond = lambda call: "Something vague."
    steps = recipe(each(prompt="{{ doc.text }}", context={"overflow": "fail"}))

    run = engine.run(steps, [{"text": text_of(900)}])

    [error] = run.column("error")
    assert error["type"] == "context_exceeded"
    assert (error["details"]["tokens"], error["details"]["budget"]) == (900, BUDGET)
    assert "the merge lost F1, F2" in error["message"]
    assert "context.overflow" in error["message"]
    assert [e.job_id for e in run.events if e.type == "context_exceeded"] == run.column("id")


def test_merges_are_children_that_a_later_run_reuses(engine, server):
    steps = recipe(overall("document"))
    run = engine.run(steps, planted(15))
    [row] = run.results(all_steps=True)
    merges = [job for job in run.jobs if job.type == "combine"]

    assert row["text"].split() == [f"F{n}" for n in range(15)]
    assert len(merges) == len(server.calls) - 1 > 1
    assert {job.parent_id for job in merges} == {row["id"]}
    assert engine.run(steps, planted(15)).report.calls == 0


def test_a_merge_that_drops_a_fact_is_asked_again_with_its_name(engine, server):
    def forgetful(call):
        was_reminded = "keep them: F7\n" in call.prompt
        facts = keep_facts(call)
        return facts.replace("F7", "") or "none" if is_merge(call) and not was_reminded else facts

    server.respond = forgetful

    [row] = engine.run(recipe(overall("document")), planted(15)).results()

    assert row["context"]["tier"] == 2
    assert sorted(row["text"].split()) == sorted(f"F{n}" for n in range(15))


def test_a_merge_that_keeps_dropping_a_fact_gives_way_to_a_fold_and_is_paid_for_once(
    engine, server
):
    def forgetful(call):
        return keep_facts(call).replace("F7", "x") if is_merge(call) else keep_facts(call)

    server.respond = forgetful

    [row] = engine.run(recipe(overall("document")), planted(15)).results()

    assert row["context"] == {"tier": 3, "coverage": 1.0}
    assert row["text"].split() == [f"F{n}" for n in range(15)]
    assert sum(is_merge(call) and "F7" in call.prompt for call in server.calls) == 2
    assert engine.run(recipe(overall("document")), planted(15)).report.calls == 0


def test_a_merge_that_is_no_shorter_gives_way_too(engine, server):
    server.respond = lambda c: c.prompt.split("\n\n", 1)[1] if is_merge(c) else keep_facts(c)

    [row] = engine.run(recipe(overall("document")), planted(15)).results()

    assert (row["context"]["tier"], refused(server)) == (3, [])


def test_combine_with_merges_on_another_model(engine, server):
    server.window = None
    engine.model("large", context_window=100_000, max_output_tokens=5000)

    engine.run(recipe(overall("document", context={"combine_with": "large"})), planted(15))

    assert [(is_merge(c), c.model.split("-")[0]) for c in server.calls] == [
        (True, "large"),
        (False, "m"),
    ]


def test_combination_is_passed_over_when_it_would_take_too_many_pieces(engine, server):
    engine.model("m", context_window=WINDOW, max_output_tokens=40)

    [row] = engine.run(recipe(each(prompt="{{ doc.text }}")), [{"text": text_of(1000)}]).results()

    assert (row["context"]["tier"], any(map(is_merge, server.calls))) == (3, False)


def test_a_fold_reads_each_of_2000_documents_once(engine, server):
    server.respond = count_facts

    run = engine.run(recipe(overall("document")), planted(2000))

    [row] = run.results()
    assert row["text"] == tally(range(2000))
    assert sorted(f for c in server.calls for f in FACT.findall(c.prompt)) == sorted(
        f"F{n}" for n in range(2000)
    )
    assert (row["context"], len(row["source_ids"])) == ({"tier": 3, "coverage": 1.0}, 2000)
    assert refused(server) == []
    run.assert_each_job_ended_once()


def test_editing_one_of_10000_inputs_repeats_one_path_of_the_tree(engine, server):
    server.respond = count_facts
    rows = planted(10_000, filler=1)
    engine.run(recipe(overall("document")), rows)
    server.reset()
    rows[4321]["text"] = f"{FILLER}F4322."

    run = engine.run(recipe(overall("document")), rows)

    assert run.column("text") == [tally([*range(4321), 4322, *range(4322, 10_000)])]
    assert len(server.calls) == 4  # of some 700, on four levels
    for below, above in pairwise(server.calls):
        assert count_facts(below) in above.prompt


def test_inserting_a_row_without_an_id_leaves_the_other_pieces_alone(engine, server):
    server.respond = count_facts
    rows = [{"text": row["text"]} for row in planted(400)]
    pieces = engine.run(recipe(overall("document")), rows).report.calls

    again = engine.run(recipe(overall("document")), [{"text": "F400."}, *rows])

    assert again.column("text") == [tally(range(401))]
    assert again.report.calls <= 5 < 40 < pieces


def test_a_fold_whose_answers_do_not_shrink_ends_in_tier_4(engine, server):
    server.respond = lambda call: call.prompt

    run = engine.run(recipe(overall("document")), planted(100))

    [error] = run.column("error")
    assert (error["type"], refused(server)) == ("context_exceeded", [])
    assert "do not shrink" in error["message"]
    assert len(server.calls) < 40


def test_a_failed_piece_fails_the_fold_and_resume_pays_only_for_what_is_missing(engine, server):
    server.respond = lambda c: failure(400, "Not this.") if "F17." in c.prompt else count_facts(c)
    run = engine.run(recipe(overall("document")), planted(100))
    assert (run.error_types(), run.column("text")) == (["provider_rejected"], [None])
    assert run.column("context") == [{"tier": 3, "coverage": 0.0}]
    server.respond = count_facts
    server.reset()

    assert run.resume().column("text") == [tally(range(100))]
    assert len(server.calls) == 2


LONG = "".join(f"{FILLER}F{n}. " for n in range(200))
NOTES = {"type": "object", "properties": {"notes": {"type": "array"}}}


@pytest.mark.parametrize(
    ("steps", "rows"),
    [
        pytest.param([each()], [{"text": LONG}], id="a template that prints only doc"),
        pytest.param([each(prompt="{{ doc.body }}")], [{"body": LONG}], id="one long column"),
        pytest.param(
            [
                overall(
                    "document", prompt="{% for d in docs %}{{ d.id }}: {{ d.remark }}\n{% endfor %}"
                )
            ],
            [{"id": row["id"], "remark": row["text"]} for row in planted(200)],
            id="a table without text",
        ),
        pytest.param(
            [
                each(prompt="Extract {{ doc.text }}", output_schema=NOTES),
                overall(prompt="{% for d in docs %}{{ d.data.notes | join }}\n{% endfor %}"),
            ],
            planted(200),
            id="a list in structured results",
        ),
        pytest.param(
            [
                each(prompt="Ask"),
                step(
                    "pairwise_by_origin",
                    ["document", "note"],
                    "pair",
                    "{{ docs[1] }} {{ docs[0] }}",
                ),
            ],
            [{"text": LONG}],
            id="a pair",
        ),
    ],
)
def test_folded_answers_reach_the_prompt_whatever_the_template_prints(engine, server, steps, rows):
    def respond(call):
        if call.prompt.startswith("Extract"):
            return json.dumps({"notes": [call.prompt.removeprefix("Extract")]})
        return "why" if call.prompt == "Ask" else count_facts(call)

    server.respond = respond

    assert engine.run(recipe(*steps), rows).column("text") == [tally(range(200))]
    assert refused(server) == []


def test_a_template_that_would_hide_the_folded_answers_fails_before_anything_is_paid(
    engine, server
):
    picky = "{% for d in docs if d.mood == 'sad' %}{{ d.text }}{% endfor %}"
    rows = [{**row, "mood": ["sad", "glad"][row["id"] % 2]} for row in planted(100)]

    run = engine.run(recipe(overall("document", prompt=picky)), rows)

    assert (run.error_types(), server.calls) == (["context_exceeded"], [])


@pytest.mark.parametrize(
    ("rows", "context", "ways"),
    [
        (planted(30, filler=1), {}, ["combine", "fold"]),
        (planted(40, filler=20), {"query": "F1"}, ["retrieve"]),
    ],
)
def test_a_way_whose_text_the_template_would_cut_is_given_up(engine, server, rows, context, ways):
    server.respond = lambda call: FILLER * 2 + keep_facts(call)
    prompt = "{% for d in docs %}{{ d.text | truncate(40) }}\n{% endfor %}"

    run = engine.run(recipe(overall("document", prompt=prompt, context=context)), rows)

    [error] = run.column("error")
    assert [tried["way"] for tried in error["details"]["tried"]] == ways
    assert error["message"].count('would cut the shortened "text"') == len(ways)


def test_a_cut_that_the_pieces_and_their_answers_escape_does_not_stop_a_fold(engine, server):
    server.respond = lambda call: count_facts(call) + " ." * 50

    run = engine.run(recipe(each(prompt="{{ doc.text[:1300] }}")), [{"text": LONG * 2}])

    assert run.column("text") == [tally([*range(200)] * 2) + " ." * 50]


@pytest.mark.parametrize("overflow", ["fold", "retrieve"])
def test_two_long_columns_are_not_sent_from_one_overflow_to_the_other(engine, server, overflow):
    context = {"overflow": overflow, "query": "F1"}
    both = each(prompt="{{ doc.text }} {{ doc.reply }}", context=context)

    [error] = engine.run(recipe(both), [{"text": LONG, "reply": LONG[:900]}]).column("error")

    assert 'with "reply", leaves no room' in error["message"]
    assert "context.overflow" not in error["message"]


def test_an_output_limit_that_fills_a_learnt_window_is_named_as_the_cause(engine, server):
    engine.model("m", context_window=None, max_output_tokens=1024)

    [error] = engine.run(recipe(each()), planted(1)).column("error")

    assert "the 1,024 that max_output_tokens keeps" in error["message"]
    assert error["message"].endswith("no room for any prompt: lower max_output_tokens.")


@pytest.mark.parametrize("configured", [None, 50_000])
def test_a_providers_refusal_lowers_the_window_and_is_not_repeated(engine, server, configured):
    server.respond = count_facts
    engine.model("m", context_window=configured, max_output_tokens=OUTPUT)

    run = engine.run(recipe(overall("document")), planted(100))

    assert run.column("text") == [tally(range(100))]
    assert len(refused(server)) == 1


def test_refusals_that_name_no_window_lower_it_until_the_pieces_fit(engine, server):
    too_long = failure(
        400, "Your input exceeds the context window.", code="context_length_exceeded"
    )
    server.window = None
    server.respond = lambda call: too_long if len(call.prompt) > 700 else count_facts(call)
    engine.model("m", max_output_tokens=OUTPUT)

    run = engine.run(recipe(overall("document")), planted(100))

    assert run.column("text") == [tally(range(100))]
    prompts = [call.prompt for call in refused(server)]
    assert len(prompts) == len(set(prompts))


def test_retrieval_finds_the_passage_and_its_coverage_carries_through_later_steps(engine, server):
    rows = [{"id": n, "text": FILLER * 150} for n in range(3)]
    rows[1]["text"] += "The lighthouse keeper owns a parrot called F9. " + FILLER * 150
    asking = overall("document", "note", ALL_TEXTS, context={"query": "Which bird does he keep?"})

    found, passed_on = engine.run(recipe(asking, each("note", "echo")), rows).results(
        all_steps=True
    )

    assert (found["text"], found["context"]["tier"]) == ("F9", 3)
    assert 0 < found["context"]["coverage"] < BUDGET / (600 * len(FILLER))
    assert passed_on["context"] == {
        "tier": 1,
        "coverage": pytest.approx(found["context"]["coverage"]),
    }


def test_an_answer_that_is_cut_off_is_continued(engine, server):
    parts = {1: Reply("One, ", "length"), 2: Reply("two, ", "length"), 3: Reply("three.")}
    server.respond = lambda call: parts[len(server.calls)]

    assert engine.run(recipe(each()), planted(1)).column("text") == ["One, two, three."]
    assert server.calls[2].messages[1] == {"role": "assistant", "content": "One, two, "}


@pytest.mark.parametrize(("part", "calls"), [("and on ", 6), ("x" * OUTPUT, 4)])
def test_an_answer_that_never_ends_fails_as_truncated(engine, server, part, calls):
    server.respond = lambda call: Reply(part, "length")

    run = engine.run(recipe(each()), planted(1))

    assert (run.error_types(), run.column("text")) == (["truncated"], [None])
    assert (len(server.calls), refused(server)) == (calls, [])


def test_an_empty_continuation_does_not_complete_an_answer(engine, server):
    server.respond = lambda call: Reply("One, ", "length") if len(server.calls) == 1 else Reply("")

    run = engine.run(recipe(each()), planted(1))

    assert (run.error_types(), run.column("text")) == (["truncated"], [None])


def test_a_piece_that_is_cut_off_is_not_advised_a_larger_window(engine, server):
    server.respond = lambda call: Reply("x" * OUTPUT, "length")

    [error] = engine.run(recipe(each()), [{"text": text_of(1500)}]).column("error")

    assert error["type"] == "truncated"
    assert "its answer must fit the limit" in error["message"]
    assert "larger window" not in error["message"]
