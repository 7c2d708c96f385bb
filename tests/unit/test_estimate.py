"""The figures of an estimate, where nothing is stored."""

import tracemalloc

import pytest

from fanfold.config import Config, ModelSettings
from tests.estimating import estimate_of
from tests.recipes import MAP_REDUCE, documents, each, grouped, overall, recipe

PRICE = {"input": 2, "output": 10}
FRAMING = 7


def model(name="m", **settings):
    fixed = {"provider": "openai", "base_url": "http://127.0.0.1:9/v1", "tokenizer": "bytes"}
    return {name: ModelSettings(name=name, model=name, **fixed, max_output_tokens=100, **settings)}


def estimate(steps, rows, settings=None, **options):
    return estimate_of(Config(model(**settings or {})), steps, rows, **options)


def test_an_unknown_answer_counts_from_nothing_to_its_output_limit():
    found = estimate(MAP_REDUCE, documents(4), {"price_per_million": PRICE})

    reading, merging = found.steps
    assert reading.input_tokens == 4 * len("Read <0>")
    assert merging.input_tokens == len("Merge s0\n") + 4
    assert merging.max_input_tokens == merging.input_tokens + 4 * 100 + FRAMING
    assert found.max_output_tokens == 500
    assert found.min_cost == pytest.approx(found.input_tokens * 2e-6)
    assert found.max_cost == pytest.approx(found.max_input_tokens * 2e-6 + 500 * 10e-6)


def test_a_bulk_step_costs_half_in_batches_and_has_no_time():
    settings = {"price_per_million": PRICE, "requests_per_minute": 60}
    direct, batched = (
        estimate(MAP_REDUCE, documents(12), settings, batch=b) for b in (False, True)
    )

    bulk, few = (step.max_cost for step in direct.steps)
    assert batched.max_cost == pytest.approx(bulk / 2 + few)
    assert (direct.max_seconds, batched.max_seconds) == (pytest.approx(15), None)


def test_time_follows_the_tightest_limit_of_the_slowest_model():
    slow = model("slow", requests_per_minute=30, tokens_per_minute=1150)
    config = Config(model(requests_per_minute=600) | slow)

    found = estimate_of(config, recipe(each()), documents(10), ["m", "slow"])

    assert found.min_seconds == pytest.approx(20)
    assert found.max_seconds == pytest.approx(60 * 10 * (len("Read <0>") + FRAMING + 100) / 1150)


def test_what_is_not_configured_is_said_to_be_unknown():
    found = estimate(MAP_REDUCE, documents(4))

    assert (found.min_cost, found.max_cost, found.min_seconds) == (None, None, None)
    for setting in ("price_per_million", "requests_per_minute", "context_window"):
        assert any(setting in note for note in found.notes)


def test_a_prompt_that_fits_only_with_short_answers_makes_the_count_a_range():
    steps = recipe(each(), overall(), each("report", "title"))

    found = estimate(steps, documents(30), {"context_window": 1000})

    assert [step.exact for step in found.steps] == [True, False, True]
    assert (found.steps[1].tiers, found.steps[1].max_tiers) == ({1: 1}, {3: 1})
    assert found.calls == 32 < found.max_calls
    assert "length of answers" in found.steps[1].inexact_because[0]


def test_a_failure_that_only_long_answers_would_cause_hides_no_later_call():
    steps = recipe(each(), overall(context={"overflow": "fail"}), each("report", "title"))

    found = estimate(steps, documents(30), {"context_window": 1000})

    assert (found.calls, found.max_calls, found.failing_jobs, found.exact) == (32, 32, 0, False)


def test_a_job_that_is_sure_to_fail_is_named_and_its_dependents_are_not_counted():
    steps = recipe(each(context={"overflow": "fail"}), each("note", "echo"))

    found = estimate(steps, [{"text": "x" * 5000}, {"text": "x"}], {"context_window": 1000})

    assert (found.max_calls, found.failing_jobs, found.steps[0].tiers) == (2, 1, {1: 1, 4: 1})
    assert "5,005 tokens" in found.steps[0].first_failure


def test_an_eager_step_is_not_exact():
    first = overall(dependency_policy={"type": "any", "eager": True})

    assert "eager" in estimate(recipe(each(), first), documents(3)).steps[1].inexact_because[0]


@pytest.mark.parametrize(
    ("field", "groups"),
    [
        ({"enum": ["a", "b", "c"]}, 3),
        ({"type": "boolean"}, 2),
        ({"type": "integer", "minimum": 1, "maximum": 5}, 5),
        ({"type": ["string", "null"]}, 8),
        ({"anyOf": [{"type": "null"}, {"$ref": "#/$defs/Kind"}]}, 2),
        ({"type": "array", "items": {"type": "string"}, "maxItems": 2}, 16),
    ],
)
def test_the_schema_bounds_the_number_of_groups(field, groups):
    schema = {"properties": {"kind": field}, "$defs": {"Kind": {"enum": [1, 2]}}}
    steps = recipe(each(output_schema=schema), grouped(group_by="data.kind"), each("digest", "x"))

    _, *later = estimate(steps, documents(8)).steps

    assert [(step.calls, step.max_calls, step.exact) for step in later] == [(1, groups, False)] * 2


def test_endless_schemas_and_limits_are_estimated_all_the_same():
    branches = {f"f{n}": {"items": {"$ref": "#"}, "maxItems": 10**9} for n in range(30)}
    first = each(output_schema={"properties": branches}, max_output_tokens=10**9)

    assert estimate(recipe(first, overall(prompt="{{ doc.data }}")), documents(1)).calls == 2


def test_a_template_that_trips_over_a_made_up_answer_is_still_counted():
    steps = recipe(each(), each("note", "echo", "{{ doc.text.split(':')[1] }}"))

    found = estimate(steps, documents(2))

    assert (found.calls, found.exact, found.failing_jobs) == (4, True, 0)


def test_it_stops_at_its_deadline():
    with pytest.raises(TimeoutError):
        estimate(MAP_REDUCE, documents(1), deadline=0)


def test_the_inputs_are_not_held_in_memory():
    rows = ({"shelf": n // 20, "text": f"{n:20000}"} for n in range(3000))
    estimate(MAP_REDUCE, documents(1))  # what is imported on the way should not count
    tracemalloc.start()
    try:
        found = estimate(recipe(each(prompt="{{ doc.key }}"), grouped(group_by="shelf")), rows)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()

    assert found.calls == 3150
    assert peak < 20_000 * 3000 / 2
