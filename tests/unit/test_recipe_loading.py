import codecs
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fanfold.errors import RecipeError
from fanfold.recipes.checking import assumed_inputs, check_recipe, column_names
from fanfold.recipes.loading import MAX_FAULTS, draft_recipe, read_recipe
from fanfold.recipes.models import Recipe, Step

STEP = {
    "step_name": "Résumé",
    "granularity_strategy": "per_source_document",
    "inputs_required": [{"type": "document"}],
    "output_type": "note",
    "prompt": "Shorten:\n{{ doc.text }}\n",
}
AS_JSON = json.dumps({"steps": [STEP]}, indent=2, ensure_ascii=False)
AS_JSON5 = """// a: comment, with "a quote
{ steps: [{
  step_name: 'Résumé', granularity_strategy: "per_source_document", /* prompt: } */
  inputs_required: [{ type: "document" }], output_type: "note",
  prompt: "Shorten:\\n{{ doc.text }}\\n",
}]}
"""
AS_YAML = """steps:
  - step_name: Résumé  # a comment
    granularity_strategy: per_source_document
    inputs_required: [{type: document}]
    output_type: note
    prompt: |
      Shorten:
      {{ doc.text }}
"""


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(name, content):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_recipe(path.relative_to(tmp_path))

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(
    ("name", "text"),
    [("r.json", AS_JSON), ("r.json5", AS_JSON5), ("r.YML", AS_YAML), ("r", AS_JSON5)],
    ids=["json", "json5", "yaml", "no-suffix"],
)
def test_every_format_and_encoding_gives_the_same_recipe(read, name, text, encoding):
    draft = read(name, text.replace("\n", "\r\n").encode(encoding))
    assert draft.faults == []
    assert draft.recipe == Recipe(steps=[Step(**STEP)])


@pytest.mark.parametrize(
    ("name", "content", "position", "cause"),
    [
        ("r.json5", '{a: 1,\n "é": [1, 2 3]}', "line 2, column 13", "comma"),
        ("r.json5", '{\n  a: "x\ny"}', "line 2, column 6", "line break"),
        ("r.json5", "{a: “x”}", "line 1, column 5", "straight"),
        ("r.json5", "{a: 1}\n\n}", "line 3, column 1", "follows the end"),
        ("r.json", '{"a": [1,\n', "line 1, column 7", "never closed"),
        ("r.json", "[" * 100_000, "line 1, column 51", "50 levels"),
        ("r.yaml", "[\n" * 100_000, "line 52, column 1", "50 levels"),
        ("r.yaml", "a: 1\nb: Say this: now", "line 2, column 12", "in quotes"),
        ("r.yaml", "a: 1\nprompt: {{ doc.text }}", "line 2, column 10", "in quotes"),
        ("r.yaml", "a: !!python/name:os.getcwd", "line 1, column 4", "no YAML tags"),
        ("r.yaml", "a: &a [*a]", "line 1, column 8", "alias"),
        ("r.yaml", "a: 1\n---\nb: 2", "line 3, column 1", "second document"),
        ("r.yaml", "a: 1\nb: é\x07", "line 2, column 5", "U+0007"),
        ("r.yaml", AS_YAML.encode("cp1252"), "line 2, column 17", "Save the file as UTF-8"),
        ("r.yaml", codecs.BOM_UTF8 + b"a: \xe9", "line 1, column 4", "Save the file as UTF-8"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_a_syntax_error_names_file_line_and_column(read, name, content, position, cause):
    draft = read(name, content)
    [fault] = draft.faults
    assert draft.recipe is None
    assert fault.startswith(f"{name}, {position}: ")
    assert cause in fault


def test_a_file_that_is_absent_empty_or_huge_is_one_fault(read, tmp_path):
    assert "No such file" in read_recipe(tmp_path / "absent.json").faults[0]
    assert read("r.json", " \n").faults == ['r.json: the file is empty. A recipe needs "steps".']
    assert "larger than 1 MB" in read("r.json", " " * 1_000_001).faults[0]
    assert "Markdown fence" in read("r.json", f"```json\n{AS_JSON}\n```").faults[0]
    assert "not a list" in read("r.json", "[]").faults[0]


def test_a_repeated_key_is_a_fault_and_the_rest_is_still_read(read):
    json5 = read("r.json5", AS_JSON5.replace("  prompt: ", "  'output_typ\\u0065': 'x', prompt: "))
    yaml = read("r.yaml", AS_YAML + "    output_type: x\n")
    assert json5.faults == ['r.json5, line 5, column 3: "output_type" is given twice. Remove one.']
    assert yaml.faults == ['r.yaml, line 9, column 5: "output_type" is given twice. Remove one.']
    assert json5.recipe == yaml.recipe is not None


def test_aliases_that_multiply_are_refused(read):
    levels = [f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 9)}]" for n in range(1, 20)]
    [fault] = read("r.yaml", "\n".join(["a0: &a0 some words to repeat", *levels])).faults
    assert "larger than 1 MB" in fault


def test_steps_can_share_fields_through_a_merge(read):
    text = AS_YAML.replace("- step_name", "- &first\n    step_name")
    first, second = read("r.yaml", text + "  - {step_name: Again, <<: *first}").recipe.steps
    assert second == first.model_copy(update={"step_name": "Again"})


def test_yaml_words_dates_and_times_stay_text(read):
    schema = "    output_schema: {enum: [yes, no, 12:30, 2024-01-02, 007, 1e3, 2, True, ~, '1']}"
    [step] = read("r.yaml", AS_YAML + schema).recipe.steps
    expected = ["yes", "no", "12:30", "2024-01-02", "007", 1000.0, 2, True, None, "1"]
    assert step.output_schema == {"enum": expected}


def test_text_is_made_storable_and_the_document_is_left_alone():
    document = {"steps": [STEP | {"description": "a\0b\ud800", "promt": "x"}]}
    assert draft_recipe(document, "r").recipe.steps[0].description == "a␀b�"
    assert "promt" in document["steps"][0]


@pytest.mark.parametrize(
    ("fields", "fault"),
    [
        ({"sytem": "x"}, 'no field "sytem". Did you mean "system"?'),
        ({"query": "x"}, 'no field "query". It belongs inside "context".'),
        ({"retry": {"retries": 1}}, 'no field "retry.retries". Did you mean "max_retries"?'),
        ({"samples": 0}, '"samples" should be greater than 0, not 0.'),
        ({"split": "big"}, '"split" should be a valid integer, not "big".'),
        ({"temperature": float("nan")}, '"temperature" should be a finite number, not "nan".'),
        ({"prompt": ["x"]}, '"prompt" should be text in quotes, not a list.'),
        ({"on_failure": "skip"}, '"on_failure" cannot be "skip". Did you mean "skip_step"?'),
        ({"inputs_required": []}, '"inputs_required" should not be empty.'),
        (
            {"inputs_required": ["note"]},
            '"inputs_required[0]" should be an object of fields. Write {type: "note"}.',
        ),
    ],
)
def test_a_bad_field_is_one_fault_that_names_its_step(fields, fault):
    with pytest.raises(RecipeError) as raised:
        check_recipe(draft_recipe({"steps": [STEP | fields]}, "r"), None)
    assert raised.value.faults == [f'r, step 1 "Résumé": {fault}']


def test_a_misspelt_field_is_not_also_missing():
    step = {key.replace("granularity_", ""): value for key, value in STEP.items()}
    draft = draft_recipe({"steps": [step]}, "r")
    assert draft.faults == [
        'r, step 1 "Résumé": no field "strategy". Did you mean "granularity_strategy"?'
    ]
    assert draft.recipe.steps == [Step(**STEP)]


def test_the_list_of_faults_has_an_end():
    draft = draft_recipe({f"field{n}": n for n in range(1000)}, "r")
    assert len(draft.faults) == MAX_FAULTS + 1


NAMES = st.sampled_from(
    [*Step.model_fields, "steps", "type", "properties", "items", "$ref", "$schema", "$id", "promt"]
)
WORDS = st.sampled_from(["", "plan", "data", "data.x", "#/x", "{{", "{{ doc.data.x }}", "note"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-1, 3) | WORDS | st.just(STEP),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(NAMES, inner, max_size=3),
    max_leaves=6,
)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.lists(st.dictionaries(NAMES, VALUES, max_size=3), max_size=2))
def test_any_document_gives_a_recipe_or_faults(changes):
    draft = draft_recipe({"steps": [STEP | change for change in changes]}, "r")
    column_names(draft.recipe)
    assumed_inputs(draft.recipe)
    try:
        check_recipe(draft, None)
    except RecipeError as error:
        assert error.faults
    else:
        assert not draft.unread
