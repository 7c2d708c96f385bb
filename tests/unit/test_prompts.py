import pytest

from fanfold.artifacts import Artifact
from fanfold.errors import JobError
from fanfold.recipes import allowance
from fanfold.recipes.models import Step
from fanfold.recipes.prompts import Condition, Prompt

KETTLE = Artifact(
    id="system-id",
    key="k1",
    text="It leaks.",
    text_field="Body",
    fields={"Rating": 2, "items": ["lid", "é<"], "type": "mail", "note": None},
    data={"values": [1, 2], "keys": {"a": None}},
    model="small",
)
ROW = Artifact(id="row-id", key="k2", fields={"Rating": 5, "model": "T"})


def prompt(template=None, params=None, **fields):
    step = Step(
        step_name="Read",
        granularity_strategy="all_to_one",
        inputs_required=[{"type": "document"}],
        output_type="note",
        prompt=template,
        **fields,
    )
    return Prompt(step, params or {"tone": "dry"})


def render(template, docs=(KETTLE, ROW), group="kettles"):
    [message] = prompt(template).render(docs, group)
    return message["content"]


def failure(template, docs=(KETTLE, ROW)):
    with pytest.raises(JobError) as raised:
        render(template, docs)
    assert raised.value.type == "template_error"
    return raised.value


@pytest.mark.parametrize(
    ("template", "expected"),
    [
        ("{{ doc }} {{ doc.text }} {{ doc.body }} {{ doc.fields.BODY }} ", "It leaks. " * 4),
        ("{{ doc.key }} {{ doc.model }} {{ group }} {{ params.tone }}", "k1 small kettles dry"),
        ("{{ doc.rating }}{{ doc['RATING'] }}{{ doc.fields.get('rating') }}", "222"),
        ("{{ doc.items }} {{ doc.fields.items[0] }} {{ doc.type }}", '["lid", "é<"] lid mail'),
        ("{{ doc.data.values }} {{ doc.data.keys }}", '[1, 2] {"a": null}'),
        ("{{ doc.data.keys() | join('+') }} {{ doc.data.items is defined }}", "values+keys False"),
        ("{{ doc.id | default('none') }} {{ docs[1].model }}", "none T"),
        ("[{{ doc.note }}{{ doc.note ~ '' }}{{ doc.note | upper }}{{ 1 if false }}]", "[]"),
        ("{{ doc.items | tojson }}{{ [1] | tojson(indent=1) }}", '["lid", "é<"][\n 1\n]'),
        ("{{ doc | truncate(5, true, '', 0) }} {{ doc.text.split()[1][:4] }}", "It le leak"),
        ("{{ docs | map(attribute='rating') | sum }} {{ docs | join('/', 'key') }}", "7 k1/k2"),
        ("{{ docs | selectattr('rating', 'odd') | length }}", "1"),
        ("{% for g in docs | groupby('rating') %}{{ g.grouper }}{% endfor %}", "25"),
        ("{% for d in docs if d != doc %}{{ loop.cycle('a', 'b') }}{{ d.key }}{% endfor %}", "ak2"),
        ("{% set n = namespace(a=1) %}{% set n.a = n.a * 2 ** 3 %}{{ n.a }}", "8"),
        ("{% macro m(a) %}<{{ a }}>{% endmacro %}{{ m(doc.key) }}", "<k1>"),
        ("{{ '%03d %s' % (7, doc) }} {{ '{:.1f}{x}'.format(2, x=none) }}", "007 It leaks. 2.0"),
        ("{% filter indent(2) %}a\nb{% endfilter %}{{ '<b>c</b>' | striptags }}", "a\n  bc"),
        ("{{ doc | wordwrap(6) }} {{ 1.25 | round(1, 'ceil') }}", "It\nleaks. 1.3"),
    ],
)
def test_a_template_sees_the_users_values(template, expected):
    assert render(template) == expected


def test_the_system_message_comes_first():
    assert prompt("{{ doc }}", system="Be {{ params.tone }}.").render([KETTLE], None) == [
        {"role": "system", "content": "Be dry."},
        {"role": "user", "content": "It leaks."},
    ]


def test_without_a_prompt_the_inputs_are_labelled():
    [message] = prompt(description="Find {{ faults }}.").render([KETTLE, ROW], None)
    assert message["content"] == (
        "Read\nFind {{ faults }}.\n\n"
        '[document, key: k1, model: small]\nRating: 2\nitems: ["lid", "é<"]\ntype: mail\nnote:\n'
        "It leaks.\n\n"
        "[document, key: k2]\nRating: 5\nmodel: T"
    )


def test_a_document_is_never_a_template():
    text = "{{ 7 * 7 }} {% raw %}\r\n<|endoftext|> %s {0}\n"
    assert render("{{ doc.text }}", [Artifact(id="a", text=text)]) == text


def test_the_query_falls_back_to_the_description_then_the_name():
    assert prompt(context={"query": "About {{ group }}"}).query([KETTLE], "lids") == "About lids"
    assert prompt(description="Faults").query([KETTLE], None) == "Faults"
    assert prompt().query([KETTLE], None) == "Read"


def test_a_failure_names_the_step_the_line_and_the_cause():
    error = failure("Hello\n{% for d in docs %}\n  {{ d.ratin }}\n{% endfor %}")
    assert error.message == (
        'step "Read", prompt line 3, "{{ d.ratin }}": no column "ratin". Did you mean "Rating"?'
    )
    assert error.details["line"] == 3


@pytest.mark.parametrize(
    ("template", "cause"),
    [
        ("{{ docs[1].text }}", "has no text"),
        ("{{ docs[1] }}", "has no text"),
        ("{{ docs | join }}", "has no text"),
        ("{{ [doc.price] | tojson }}", 'no column "price"'),
        ("{{ doc.price.strip() }}", 'no column "price"'),
        ("{{ docs[1].data.topic }}", 'null has no "topic"'),
        ("{{ nothing }}", "undefined"),
        ("{{ lipsum() }}", "undefined"),
        ("{{ range }}", "cannot be printed"),
        ("{{ doc | center('wide') }}", '"center" cannot take these arguments'),
        ("{{ 1 / 0 }}", "division by zero"),
        ("{{ doc.text", "end of template"),
        ("{{ doc.items.append(1) }}", 'no method "append"'),
        ("{{ doc.data.clear() }}", 'no method "clear"'),
        ("{{ doc.artifact }}", "no column"),
        ("{{ doc.text.__class__ }}", "has no"),
        ("{{ '{0.artifact}'.format(doc) }}", "whole values"),
        ("{% for d in docs %}{{ loop._iterator }}{% endfor %}", "unsafe"),
        ("{{ " + "(" * 2000 + "1" + ")" * 2000 + " }}", "nested too deeply"),
    ],
    ids=lambda value: value[:40],
)
def test_what_cannot_be_rendered_is_an_error(template, cause):
    assert cause in failure(template).details["cause"]


def doubling(start, doubled):
    return (
        f"{{% set n = namespace(a={start}) %}}"
        f"{{% for i in range(99) %}}{{% set n.a = {doubled} %}}{{% endfor %}}"
    )


@pytest.mark.parametrize(
    "template",
    [
        "{{ 'a' * 10**10 }}",
        "{{ 10**10 * [1] }}",
        "{{ 9 ** (9 ** 9) }}",
        "{{ range(10**10) | length }}",
        "{% for a in range(999) %}{% for b in range(999) %}{% endfor %}{% endfor %}",
        "{% set r = range(999) %}{% for a in r %}{% for b in r if false %}{% endfor %}{% endfor %}",
        "{% macro m() %}{{ m() }}{% endmacro %}{{ m() }}",
        "{% macro m(n) %}{{ m(n - 1) ~ m(n - 1) if n }}{% endmacro %}{{ m(40) }}",
        "{% macro m() %}{{ m(varargs, varargs) }}{% endmacro %}{{ m() }}",
        "{% set t %}{% for a in range(999) %}" + "x" * 999 + "{% endfor %}{% endset %}",
        "{{ 'a' | center(10000000000) }}",
        "{{ ['a'] | map('center', 10**10) | first }}",
        "{{ 'a'.ljust(10**10) }}",
        "{{ 'a\nb' | indent(width=10**10) }}",
        "{{ '%10000000000s' | format('a') }}",
        "{{ '%*s' % (10**10, 'a') }}",
        "{{ '%10000000000s' is even }}",
        "{{ '{:{}}'.format('a', 10**10) }}",
        "{{ [1] | tojson(10**10) }}",
        "{{ [1] | batch(10**10, 0) | list }}",
        "{{ [1] | slice(10**10) | list }}",
        "{{ 1.5 | round(10**10, 'ceil') }}",
        "{% set a = 'a' * 20000 %}{{ a | replace('a', a) }}",
        "{% set a = 'a' * 20000 %}{{ a.join(a) }}",
        "{% set a = 'a' * 20000 %}{{ a | wordwrap(1, wrapstring=a) }}",
        doubling("'a'", "n.a ~ n.a"),
        doubling("'a'", "n.a + n.a"),
        doubling("'a'", "[n.a, n.a]"),
        doubling("'a'", "dict(a=n.a, b=n.a)"),
        doubling("3", "n.a * n.a"),
    ],
    ids=lambda template: template[-60:],
)
def test_a_runaway_template_is_stopped(template, monkeypatch):
    monkeypatch.setattr(allowance, "BASE_CHARACTERS", 100_000)
    cause = failure(template).details["cause"]
    assert any(words in cause for words in ("far more", "too large", "too deeply", "at most"))


def test_a_slow_template_is_stopped(monkeypatch):
    seconds = iter(range(1000))
    monkeypatch.setattr(allowance, "CLOCK_INTERVAL_SECONDS", -1)
    monkeypatch.setattr(allowance, "thread_time", lambda: next(seconds))
    assert "more than 2 seconds" in failure("{% for n in range(99) %}{% endfor %}").message


def test_the_caps_grow_with_the_inputs(monkeypatch):
    monkeypatch.setattr(allowance, "BASE_CHARACTERS", 0)
    many = [Artifact(id=str(n), text="x") for n in range(5000)]
    assert render("{% for d in docs %}Item: {{ d }}\n{% endfor %}", many) == "Item: x\n" * 5000
    large = Artifact(id="a", text="word " * 200_000)
    assert render("{{ doc.text | trim | replace('w', 'W') }} ", [large]) == "Word " * 200_000


def test_a_condition_keeps_the_inputs_for_which_it_holds():
    condition = Condition("doc.rating < params.below and 'k' in doc.key", {"below": 3})
    assert [condition.holds(doc) for doc in (KETTLE, ROW)] == [True, False]
    assert not Condition("doc.note", {}).holds(KETTLE)


@pytest.mark.parametrize(
    ("expression", "advice"),
    [("doc.price", "no column"), ("doc.type < 3", "| float"), ("doc.note < 3", "is not none")],
)
def test_a_condition_that_cannot_be_decided_is_an_error_and_drops_no_row(expression, advice):
    with pytest.raises(JobError) as raised:
        Condition(expression, {}).holds(KETTLE)
    assert advice in raised.value.message


@pytest.mark.parametrize(
    ("expression", "holds"),
    [
        ("doc.stars == 10", True),
        ("doc.stars != 10", False),
        ("9 < doc.stars <= 10.0", True),
        ("9 < doc.stars < 10", False),
        ("doc.stars in [9, 10] and doc.stars not in [1]", True),
        ("[doc] | selectattr('stars', '>', 9)", True),
        ("doc.price < 2.6", True),
        ("doc.stars == '10.0'", False),
        ("doc.name == 10", False),
    ],
)
def test_a_cell_that_spells_a_number_is_compared_with_numbers_by_value(expression, holds):
    row = Artifact(id="a", fields={"stars": "10", "price": "2.50", "name": "ten"})
    assert Condition(expression, {}).holds(row) is holds
