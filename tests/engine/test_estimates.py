"""An estimate is held against the model server's own ledger of the run that follows it."""

import json
import re
from itertools import count

import pytest

from fanfold.config import Config
from fanfold.runs import DEFAULT_PROJECT
from planner.estimate import Project
from tests.engine.harness import JOB_MODULES
from tests.estimating import estimate_of
from tests.model_server import digest, failure
from tests.recipes import ALL_TEXTS, documents, each, grouped, overall, recipe, step
from tests.waiting import Latch, until

THREE_STEPS = recipe(each(), grouped(group_by="shelf"), overall("digest"))
TWO_MODELS = {"models": ["m", "other"]}
TAGGED = [{"text": f"t{n}", "tags": ["a", "b", "c"][: n % 4]} for n in range(7)]
PAIR = "Compare {{ docs[0].text }} with {{ docs[1].text }}"
RESPONSES = {
    "thesis": [{"id": n, "text": f"thesis {n}"} for n in "ab"],
    "critique": [{"source_id": n, "text": f"critique {m}"} for m, n in enumerate("aab")],
}
TAGS = {
    "type": "object",
    "properties": {"tags": {"type": "array", "items": {"enum": ["x", "y", "z"]}, "maxItems": 2}},
}


def plan(strategy, *steps, **fields):
    nested = {"job_type_to_create": "plan", "recipe": recipe(*steps)}
    return step(strategy, "document", "part", None, **nested, **fields)


KNOWN_SHAPES = {
    "map, group and final": (THREE_STEPS, documents(10), {}),
    "groups by a list": (recipe(each(), grouped(group_by="tags")), TAGGED, {}),
    "pairs by descent": (
        recipe(each(samples=2), step("pairwise_by_origin", ["document", "note"], "pair", PAIR)),
        documents(3),
        {},
    ),
    "pairs by source_id, grouped by origin": (
        recipe(step("pairwise_by_origin", ["thesis", "critique"], "note", PAIR), grouped()),
        RESPONSES,
        {},
    ),
    "two models": (THREE_STEPS, documents(6), TWO_MODELS),
    "across models": (
        recipe(each(), grouped(across_models=True, model="other"), overall("digest")),
        documents(3),
        TWO_MODELS,
    ),
    "samples": (recipe(each(samples=3), grouped(samples=2), overall("digest")), documents(3), {}),
    "where": (recipe(each(where="doc.shelf == 's1'"), overall()), documents(10), {}),
    "where on a result's column": (
        recipe(each(), each("note", "echo", where="doc.shelf == 's1'")),
        documents(6),
        {},
    ),
    "split": (recipe(each(split=40), grouped()), [{"text": "word " * n} for n in (3, 50)], {}),
    "unnest": (recipe(each(unnest="tags"), grouped(group_by="tags")), TAGGED, {}),
    "nested plans": (
        recipe(
            plan("per_source_group", each(samples=2), overall(), group_by="shelf"), overall("part")
        ),
        documents(6),
        TWO_MODELS,
    ),
    "duplicates": (THREE_STEPS, [{"shelf": "s", "text": "same"}] * 5, {}),
    "steps without prompts": (
        recipe(each(prompt=None, system="Be brief."), overall(prompt=None)),
        [{"text": "t", "zebra": [1.5, {"b": None, "a": "é"}], "ant": 10**12}] * 2,
        {},
    ),
    "a template that fails on one row": (
        recipe(each(prompt="{{ 6 // doc.n }}"), grouped(), overall("digest")),
        [{"n": n} for n in (1, 0, 2)],
        {},
    ),
}


@pytest.fixture
def estimate(engine):
    def estimate(recipe, inputs, project=DEFAULT_PROJECT, takes_up=False, **options):
        config, cluster = Config(engine.models, job_modules=JOB_MODULES), engine.cluster
        stored = Project(project, cluster.db, cluster.wait, takes_up)
        return estimate_of(config, recipe, inputs, project=stored, **options)

    return estimate


@pytest.fixture
def foretell(engine, server, estimate):
    """Estimates, then runs, and checks that the run kept within every range."""

    def foretell(recipe, inputs, **options):
        server.reset()
        found = estimate(recipe, inputs, **options)
        assert server.calls == []
        run = engine.run(recipe, inputs, **options)
        assert found.calls <= len(server.calls) <= found.max_calls
        assert found.calls == found.max_calls or not found.exact
        read = sum(call.input_tokens for call in server.calls)
        assert found.input_tokens <= read <= found.max_input_tokens
        assert found.min_cost - 1e-6 <= run.report.cost <= found.max_cost
        return found

    return foretell


@pytest.fixture(autouse=True)
def priced_models_that_never_repeat_themselves(engine, server):
    for name in ("m", "other"):
        engine.model(name, price_per_million={"input": 100, "output": 300})
    numbers = count()
    server.respond = lambda call: f"answer {next(numbers)}"


@pytest.mark.parametrize(("steps", "rows", "options"), KNOWN_SHAPES.values(), ids=KNOWN_SHAPES)
def test_the_call_count_is_exact_and_then_nothing_is_left(
    foretell, estimate, server, steps, rows, options
):
    before = foretell(steps, rows, **options)
    after = estimate(steps, rows, **options)

    assert before.exact
    assert before.calls == len(server.calls) > 0
    assert before.max_output_tokens == sum(call.output_cap for call in server.calls)
    assert (after.max_calls, after.max_cost, after.reused) == (0, 0, before.calls)


def test_one_edited_document_takes_three_calls(engine, server, foretell):
    rows = documents(12)
    engine.run(THREE_STEPS, rows)
    rows[5]["text"] = "edited"

    found = foretell(THREE_STEPS, rows)

    assert (found.exact, found.calls) == (True, 3)
    assert [(step.calls, step.reused) for step in found.steps] == [(1, 11), (1, 2), (1, 0)]
    assert found.steps[0].input_tokens == server.calls[0].input_tokens


def test_a_stored_answer_serves_one_duplicate_wherever_it_has_moved(engine, foretell):
    def copies(name, number):
        return [{"id": f"{name}{n}", "text": "same"} for n in range(number)]

    engine.run(recipe(each()), copies("old", 3))
    engine.run(recipe(each()), copies("older", 2))  # reuses two, which are thus stored twice

    found = foretell(recipe(each(samples=2)), copies("old", 1) + copies("new", 3))

    assert (found.exact, found.calls, found.reused) == (True, 5, 3)


def test_what_failed_is_counted_again_with_all_that_depends_on_it(engine, server, foretell):
    server.respond = lambda call: failure(400, "No.") if "<5>" in call.prompt else digest(call)
    engine.run(THREE_STEPS, documents(12))
    server.respond = digest

    assert foretell(THREE_STEPS, documents(12)).max_calls == 3


def test_a_prompt_that_prints_nothing_of_a_new_answer_is_still_found(engine, foretell):
    steps = recipe(each(), each("note", "label", "Label {{ doc.key }}"))
    engine.run(steps, [{"id": "a", "text": "old"}])

    assert foretell(steps, [{"id": "a", "text": "new"}]).max_calls == 1


def test_nothing_is_reused_without_the_cache_or_from_another_project(engine, foretell):
    engine.run(THREE_STEPS, documents(4))
    uncached = recipe(each(), grouped(group_by="shelf", cache=False), overall("digest"))

    assert foretell(THREE_STEPS, documents(4), cache=False).calls == 6
    assert foretell(THREE_STEPS, documents(4), project=engine.project()).calls == 6
    assert foretell(uncached, documents(4)).calls == 2


def test_an_unfinished_run_counts_even_without_the_cache(engine, server, estimate):
    latch = Latch()

    async def respond(call):
        if "<3>" in call.prompt:
            await latch.wait()
        return digest(call)

    server.respond = respond
    run = engine.start(THREE_STEPS, documents(4), cache=False)
    until(lambda: run.report.steps[0].completed == 3)

    assert estimate(THREE_STEPS, documents(4), cache=False, takes_up=True).calls == 3
    assert estimate(THREE_STEPS, documents(4), cache=False).calls == 6
    latch.open()


@pytest.mark.parametrize(
    ("second_step", "reason"),
    [
        (grouped(group_by="data.tags"), "group_by"),
        (each("note", "echo", unnest="data.tags"), "unnest"),
        (each("note", "echo", where="'x' in doc.data.tags"), "where"),
        (each("note", "echo", split=12), "split"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_shape_that_answers_decide_is_a_range_until_they_are_stored(
    engine, server, foretell, second_step, reason
):
    def respond(call):
        if call.prompt.startswith("Tag"):
            return json.dumps({"tags": call.prompt.split()[1:]})
        return digest(call)

    server.respond = respond
    tagging = each(prompt="Tag {{ doc.text }}", output_schema=TAGS, max_output_tokens=40)
    rows = [{"text": text} for text in ("x y", "y", "x z")]

    first = foretell(recipe(tagging, second_step), rows)
    second = foretell(recipe(tagging, second_step | {"temperature": 0.5}), rows)

    assert [step.exact for step in first.steps] == [True, False]
    assert first.steps[1].inexact_because[0].startswith(reason)
    assert second.exact
    assert second.calls > 0


@pytest.mark.parametrize(
    ("sentences", "overflow", "tier"),
    [(30, "fold", 2), (100, "fold", 3), (100, "retrieve", 3), (900, "fold", 3)],
)
def test_long_prompts_are_followed_through_their_tiers(
    engine, server, foretell, estimate, sentences, overflow, tier
):
    price = {"input": 1, "output": 1}
    engine.model("m", context_window=1000, max_output_tokens=200, price_per_million=price)
    server.window = 1000
    numbers = count()
    server.respond = lambda c: " ".join([*re.findall(r"F\d", c.prompt)[:2], f"n{next(numbers)}"])
    text = "F1 " + "".join(f"it was said {'a' * (n % 9)} and again. " for n in range(sentences))
    steps = recipe(each(samples=2, context={"overflow": overflow, "query": "F1"}), overall())

    before = estimate(steps, [{"text": text}])
    engine.run(steps, [{"text": text}])
    after = estimate(steps, [{"text": text}])

    assert before.steps[0].tiers == {tier: 2}
    assert before.calls <= len(server.calls) <= before.max_calls
    assert before.calls == len(server.calls) or sentences == 900  # there, answers need folding too
    assert sum(call.input_tokens for call in server.calls) <= before.max_input_tokens
    assert (after.max_calls, after.reused) == (0, len(server.calls))


def test_jobs_of_a_registered_type_are_counted_without_a_price(engine, estimate, desk):
    errands = each(prompt=None, job_type_to_create="reused", payload=desk("{{ doc.key }}"))
    steps = recipe(errands, overall(prompt="{{ docs[0].data.name }}" + ALL_TEXTS))

    before = estimate(steps, documents(3))
    assert desk.started == []
    engine.run(steps, documents(3))

    assert (before.handler_jobs, before.calls, before.steps[0].max_cost) == (3, 1, None)
    assert len(desk.started) == 3
    assert estimate(steps, documents(3)).max_calls == 0
    assert estimate(steps, documents(4)).handler_jobs == 1
