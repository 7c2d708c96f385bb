import pytest

from fanfold.errors import RecipeError
from fanfold.recipes.checking import (
    InputShape,
    assumed_inputs,
    check_recipe,
    column_names,
    model_names,
)
from fanfold.recipes.loading import draft_recipe


def table(*columns, text="body"):
    return InputShape(frozenset(columns), text is not None, frozenset(filter(None, [text])))


REVIEWS = {"document": table("product", "rating", "tags")}
GROUP = {"granularity_strategy": "per_source_group"}
PAIR = {"granularity_strategy": "pairwise_by_origin"}
POINTS = {"type": "array", "items": {"type": "object", "properties": {"claim": {}}}}
SCHEMA = {"type": "object", "properties": {"topic": {"type": "string"}, "points": POINTS}}


def step(reads="document", makes="note", **fields):
    return {
        "step_name": makes.title(),
        "granularity_strategy": "per_source_document",
        "inputs_required": [{"type": name} for name in reads.split()],
        "output_type": makes,
    } | fields


def plan(*steps, reads="document", makes="report", **fields):
    return step(reads, makes, job_type_to_create="plan", recipe={"steps": list(steps)}, **fields)


def recipe(*steps):
    return draft_recipe({"steps": list(steps)}, "r").recipe


def faults(*steps, inputs=REVIEWS, params=(), **top):
    try:
        check_recipe(draft_recipe({"steps": list(steps), **top}, "r"), inputs, params)
    except RecipeError as error:
        return error.faults
    return []


def only_fault(*steps, **options):
    [fault] = faults(*steps, **options)
    return fault


def test_one_fault_does_not_hide_another():
    assert faults(
        step(promt="{{ doc.text }}"),
        step("note", "digest", granularity_strategy="per_group", group_by="product"),
        step("digest", "report", prompt="Hello\n{{ doc.prodct }} {{ doc.prodct }}"),
    ) == [
        'r, step 1 "Note": no field "promt". Did you mean "prompt"?',
        'r, step 2 "Digest": no strategy "per_group". Did you mean "per_source_group"?',
        'r, step 3 "Report": "prompt" line 2: no column "prodct". Did you mean "product"?',
    ]


@pytest.mark.parametrize(
    "broken", [{"output_schema": "object"}, {"output_type": 5}, {"inputs_required": "document"}]
)
def test_a_dropped_field_causes_no_further_faults(broken):
    first = step(output_schema=SCHEMA) | broken
    assert len(faults(first, step("note", "digest", **GROUP, group_by="data.topic"))) == 1


def test_staged_inputs_are_paired_grouped_and_merged():
    stages = [{"type": "essay", "stage_slug": slug} for slug in ("claim", "reply")]
    steps = [
        step(makes="verdict", **PAIR, inputs_required=stages, step_number=1),
        step("verdict", "ruling", **GROUP, step_number=2),
        step("ruling", "report", granularity_strategy="all_to_one", across_models=True),
    ]
    assert faults(*steps, inputs=None) == []
    assert faults(*steps, inputs={"claim": table(), "reply": table("Source_ID")}) == []
    assert 'Give "reply" a "source_id" column' in only_fault(
        *steps, inputs={"claim": table("source_id"), "reply": table()}
    )
    assert assumed_inputs(recipe(*steps)) == ["claim", "reply"]


def test_results_are_paired_with_their_sources_without_a_column():
    assert faults(step(), step("document note", "verdict", **PAIR)) == []


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"step_number": 2}, "Make it 1"),
        ({"job_type_to_create": "exec"}, 'Did you mean "execute"?'),
        ({"job_type_to_create": "plan"}, 'needs a nested "recipe"'),
        ({"recipe": {"steps": [step()]}}, 'Add job_type_to_create: "plan"'),
        (plan(step(), prompt="Hello"), 'Move "prompt" into a step'),
        (PAIR, "needs two entries"),
        ({"group_by": "product"}, 'takes no "group_by"'),
        (GROUP | {"group_by": "products"}, 'Did you mean "product"?'),
        (GROUP | {"group_by": "body"}, "is the input's text"),
        (GROUP | {"group_by": "data.topic"}, 'have no "data"'),
        ({"unnest": "tag"}, 'Did you mean "tags"?'),
        ({"dependency_policy": {"type": "quorum"}}, 'needs "min_successful_children"'),
        ({"dependency_policy": {"min_successful_children": 2}}, "only to a quorum"),
        ({"dependency_policy": {"eager": True}}, "cannot start early"),
        ({"context": {"overflow": "retrieve"}}, "nothing to search for"),
        ({"context": {"query": "{{ params.q }}"}}, "Pass --param q=VALUE"),
        ({"output_schema": {"type": "strng"}}, 'Did you mean "string"?'),
        ({"output_schema": {"required": "a"}}, '"output_schema.required" is not valid'),
        ({"output_schema": {"pattern": "("}}, '"output_schema.pattern" is not valid'),
        ({"output_schema": {"items": {"$ref": "https://a.invalid/s"}}}, "cannot name a URL"),
        ({"output_schema": {"items": {"$ref": "#/$defs/a"}}}, 'nothing at "#/$defs/a"'),
        ({"prompt": " "}, '"prompt" is empty'),
        ({"prompt": "a\n{% for d in docs %}"}, '"prompt" line 2: Unexpected end'),
        ({"prompt": "{{ dock.text }}"}, 'no variable "dock". Did you mean "doc"?'),
        ({"prompt": "{{ rating }}"}, "Write doc.rating"),
        ({"prompt": "{% for x in docs %}{% endfor %}{{ x }}"}, 'no variable "x"'),
        ({"prompt": "{{ doc.txt }}"}, 'Did you mean "text"?'),
        ({"prompt": "{% if doc %}{{ doc | uper }}{% endif %}"}, 'Did you mean "upper"?'),
        ({"prompt": "{{ docs | random }}"}, 'no filter "random"'),
        ({"system": "{% include 'notes.txt' %}"}, "cannot use {% include %}"),
        ({"where": "doc.rating <"}, '"where" line 1: unexpected'),
        ({"where": "doc.rating = 1"}, "unexpected '='"),
        ({"where": "{{ doc.rating }}"}, "without {{ and }}"),
        ({"where": "docs | length > 1"}, "one input at a time"),
        ({"where": "doc.stars < 3"}, 'no column "stars"'),
    ],
)
def test_a_fault_comes_with_its_fix(fields, words):
    assert words in only_fault(step() | fields)


@pytest.mark.parametrize(
    "template",
    [
        "{{ doc.fields.price }}",
        "{{ doc['price'] }}",
        "{{ docs[0].price }}{{ docs[-1].price }}",
        "{{ (docs | first).price.strip() }}",
        "{% for d in docs[1:] | sort(attribute='rating') %}{{ d.price }}{% endfor %}",
        "{% for d in docs if d.price %}{% endfor %}",
        "{% set d = doc %}{{ d.price }}",
        "{{ docs | map(attribute='price') | join }}",
        "{{ doc.rating | default(doc.price) }}",
    ],
)
def test_a_missing_column_is_found_however_it_is_named(template):
    assert 'no column "price"' in only_fault(step(prompt=template))


@pytest.mark.parametrize(
    "template",
    [
        "Uses no input.",
        "{{ doc.RATING }} {{ doc.body }} {{ doc.key }} {{ doc.model }} {{ group }}",
        "{{ doc.price | default('?') }} {{ params.tone | default('dry') }}",
        "{% if doc.price is defined %}{{ doc.fields.price }}{% endif %}",
        "{% if 'price' in doc.fields %}{{ doc.price }}{% endif %}",
        "{{ docs | selectattr('price', 'defined') | map(attribute='price') | list }}",
        "{% for k, v in doc.fields.items() %}{{ loop.index }}{{ k }}{% endfor %}",
        "{% for doc in doc.tags %}{{ doc.label }}{% endfor %}",
        "{% macro show(doc) %}{{ doc.label }}{% endmacro %}{{ show(doc.tags) }}",
        "{% if doc.rating %}{% set a = 1 %}{% else %}{% set a = 2 %}{% endif %}{{ a }}",
        "{% for n in range(3) %}{{ n }}{% endfor %}{{ 9 ** 9 ** 9 ** 9 if false }}",
    ],
)
def test_a_sound_template_has_no_faults(template):
    assert faults(step(prompt=template)) == []


@pytest.mark.parametrize(
    "fields", [{"prompt": "{{ doc.text }}"}, {"prompt": "{{ doc }}"}, {"split": 9}]
)
def test_a_table_without_text_points_to_the_option(fields):
    inputs = {"document": table("tags", text=None)}
    assert "--text-field" in only_fault(step(**fields), inputs=inputs)
    assert faults(step(**fields, unnest="tags"), inputs=inputs) == []


def test_columns_are_inherited_but_the_text_column_is_not():
    second = step("note", "digest", prompt="{{ doc.rating }} {{ doc.text }} {{ doc.body }}")
    assert 'no column "body"' in only_fault(step(), second)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"group_by": "data.topic"}, None),
        ({"group_by": "data.topics"}, 'Did you mean "topic"?'),
        ({"group_by": "topic"}, 'Did you mean "data.topic"?'),
        ({"unnest": "data.points", "group_by": "data.points.claim"}, None),
        ({"unnest": "data.points", "prompt": "{{ doc.data.points.clam }}"}, 'mean "claim"?'),
        ({"unnest": "data.topic"}, "is not a list"),
        ({"unnest": "data"}, "is not a list"),
    ],
)
def test_data_fields_are_checked_against_the_schema_that_makes_them(fields, words):
    found = faults(step(output_schema=SCHEMA), step("note", "digest", **GROUP, **fields))
    assert [words in fault for fault in found] == ([True] if words else [])


def test_an_open_schema_promises_any_field():
    second = step("note", "digest", **GROUP, group_by="data.topic")
    assert faults(step(output_schema={"type": "object"}), second) == []


def test_step_names_are_unique_and_a_whole_recipe_is_not_eager():
    assert "step 1 has the same name" in only_fault(step(), step("note", "x", step_name="Note"))
    policy = {"type": "any", "eager": True}
    assert only_fault(step(), dependency_policy=policy).startswith('r: "eager" applies only')


@pytest.mark.parametrize("inputs", [REVIEWS, None])
def test_steps_out_of_order_and_misspelt_types_are_found_with_or_without_inputs(inputs):
    swapped = only_fault(step("note", "digest"), step(), inputs=inputs)
    assert '"note" is made only later, by step 2 "Note"' in swapped
    assert 'Did you mean "note"?' in only_fault(step(), step("notes", "digest"), inputs=inputs)


def test_without_inputs_other_types_are_assumed_to_be_inputs():
    steps = [step("draft", "review"), step("review rubric", "draft")]
    assert faults(*steps, inputs=None) == []
    assert assumed_inputs(recipe(*steps)) == ["draft", "rubric"]


def test_an_input_under_the_wrong_name_says_which_to_pass():
    assert faults(step("essay")) == [
        'r, step 1 "Note": nothing provides "essay". Pass --input essay=PATH.',
        'r: no step reads the input "document". Choose from "essay".',
    ]


def test_a_nested_recipe_reads_the_inputs_of_its_job():
    last = step("report", "digest", **GROUP, group_by="data.topic")
    for name in ("document", "note"):
        inner = step(name, "verdict", prompt="{{ doc.rating }}", output_schema=SCHEMA)
        assert faults(step(), plan(inner, reads="note"), last) == []
    two_results = step("document note", "verdict", output_schema=SCHEMA)  # its data is a list
    assert 'no field "topic"' in only_fault(step(), plan(two_results, reads="note"), last)
    assert only_fault(step(), plan(step("notes", "x"), reads="note")) == (
        'r, step 2 "Report", step 1 "X": nothing provides "notes". Did you mean "note"?'
    )
    assert only_fault(plan(step(sytem=""))).startswith('r, step 1 "Report", step 1 "Note": no ')


def test_recipes_nest_three_deep():
    assert faults(plan(plan(plan(step())))) == []
    assert "at most 3 deep" in only_fault(plan(plan(plan(plan(step())))))


def test_the_columns_and_models_that_a_recipe_names_are_listed():
    inner = step(prompt="{{ doc.Price | default(0) }}{{ doc.text }}", model="small")
    outer = plan(inner, **GROUP, group_by="Product", unnest="data.points", where="doc.fields.key")
    named = recipe(outer, step("report", context={"combine_with": "large"}, prompt="{{"))
    assert column_names(named) == {"Price", "Product", "key"}
    assert model_names(named) == {"small", "large"}
