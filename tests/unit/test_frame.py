"""Shortened text goes where the template prints it, and comes out whole or not at all."""

import pytest

from context_tiers.folding import plan_level
from context_tiers.frame import Frame
from context_tiers.tiers import NoFitError
from fanfold.artifacts import Artifact
from fanfold.recipes.models import Step
from fanfold.recipes.prompts import Prompt
from tests.recipes import overall

MERGED = (
    'The "first" fact is F1.\nBest regards\n\n<b class="x y">Then</b> ' + "F2 & é, " * 30 + "F3"
)
UNPRINTED = "never printed " * 20


def renderer(template):
    prompt = Prompt(Step.model_validate(overall(prompt=template)), {})
    return lambda docs: prompt.render(docs, None)


def for_each(body):
    return "{% for d in docs %}" + body + "\n{% endfor %}"


def frame_of(template, count=3, **parts):
    parts = parts or {"text": "A short note."}
    return Frame(renderer(template), len, [Artifact(str(n), **parts) for n in range(count)])


def prompt_with(template, frame, *texts):
    parts = [frame.stand_in(text) for text in texts]
    frame.check_shows(parts)
    frame.check_whole(frame.docs_with(parts))
    return renderer(template)(frame.docs_with(parts))[0]["content"]


@pytest.mark.parametrize(
    "expression",
    [
        "d",
        "d.text | upper",
        "d.text | title | trim",
        "d.text | indent(4)",
        "d.text | tojson",
        "d | tojson",
        "d.text | e",
        "d.text | striptags",
        "d.text | urlencode",
        "d.text | wordwrap(7)",
        "d.text | replace('\\n', ' ')",
        "d.text | replace('fact', 'claim') | replace('Best regards', '')",
        "d.text.split() | join('_')",
        f"d.text[:{len(MERGED)}]",
        "d.text | tojson | truncate(500)",
        "d.text[:5] ~ ': ' ~ d.text",
    ],
)
def test_a_filter_that_loses_nothing_keeps_working(expression):
    template = for_each("{{ " + expression + " }}")

    assert "F3" in prompt_with(template, frame_of(template), MERGED, "Another.")


@pytest.mark.parametrize(
    "expression",
    [
        "d.text | truncate(60)",
        "d.text | upper | truncate(60)",
        "d.text[:5]",
        f"d.text[:{len(MERGED) - 1}]",
        "d.text[-60:]",
        "d.text[:140] ~ d.text[-140:]",
        "d.text[:200] ~ d.text[:200]",
        "d.text.split(' ')[:9] | join(' ')",
        "d.text.splitlines() | first",
        "d.text.split('Best regards')[0]",
        "d.text.split('\\n\\n', 1)[-1]",
        "d.text if d.text | length < 100 else ''",
    ],
)
@pytest.mark.parametrize("wrap", [for_each, lambda body: "{% set d = doc %}" + body])
def test_a_filter_that_would_cut_the_shortened_text_is_refused(expression, wrap):
    template = wrap("{{ " + expression + " }}")

    with pytest.raises(NoFitError, match=r'would cut the shortened "text"|would not print'):
        prompt_with(template, frame_of(template), MERGED)


def test_answers_that_escape_a_cut_singly_are_checked_again_when_joined():
    template = "{{ doc.text[:20] }}"

    with pytest.raises(NoFitError, match="would cut"):
        prompt_with(template, frame_of(template, count=1), "fifteen letters", "and some others")


def test_a_fold_is_refused_before_its_pieces_lose_what_their_source_kept():
    frame = frame_of("{{ doc.text.split('\\n', 1)[-1] }}", count=1, text="A line.\n" * 100)

    with pytest.raises(NoFitError, match="would cut"):
        plan_level(frame, frame.movable, ["a"], 200, None)


def test_the_template_may_cut_or_pass_over_the_sources_themselves():
    template = for_each("{% if d.keep %}{{ d.text[:9] }}{% endif %}")
    kept, hidden = (Artifact(str(k), text=MERGED, fields={"keep": k}) for k in (True, False))
    frame = Frame(renderer(template), len, [kept, hidden])

    frame.check_whole([kept, frame.body.write(hidden, "An excerpt of it.")])
    with pytest.raises(NoFitError, match="would cut"):
        frame.check_whole([frame.body.write(kept, "An excerpt of it."), hidden])


PROBLEM = {"area": "speed", "summary": "It is slow.", "quote": UNPRINTED}


@pytest.mark.parametrize(
    ("body", "parts"),
    [
        ("{{ d.obj.summary }}", {"fields": {"obj": PROBLEM}}),
        ("{{ d.obj.summary | default('') }}", {"fields": {"obj": PROBLEM}}),
        ("{{ d.obj }}", {"fields": {"obj": PROBLEM}}),
        ("{{ d.data.a.b.summary }}", {"data": {"a": {"b": PROBLEM}}}),
        ("{{ d.data.summary }} {{ d.data.quote[:3] }}", {"data": PROBLEM}),
        ("{{ d.data.a.tags | join(', ') }}", {"data": {"a": {"tags": ["x", "y"]}}}),
        ("{% for p in d.data %}{{ p.summary }}{% endfor %}", {"data": [PROBLEM] * 2}),
        (
            "{% for p in d.data.all %}{{ p.summary }} {{ p.area[:9] }}{% endfor %}",
            {"data": {"all": [PROBLEM] * 2}},
        ),
    ],
)
def test_shortened_text_goes_to_the_place_that_is_printed(body, parts):
    frame = frame_of(for_each(body), text=UNPRINTED, **parts)

    assert prompt_with(for_each(body), frame, MERGED, "Another.").split() == [
        *MERGED.split(),
        "Another.",
    ]
    assert frame.body.read(frame.stand_in(MERGED)) == MERGED


def test_a_merge_is_given_all_that_the_template_prints_and_no_other_column():
    body = "{{ d.title[:4] }} {{ d.stars | int }} {% if d.text | length > 20 %}{{ d }}{% endif %}"
    fields = {"title": "Slow", "stars": 2, "secret": "s"}
    frame = frame_of(for_each(body), text=MERGED, fields=fields)

    assert frame.passage(frame.movable[0]) == f"title: Slow\nstars: 2\n{MERGED}"


def test_a_template_that_prints_no_input_has_nothing_to_shorten():
    with pytest.raises(NoFitError, match="prints no text of its inputs"):
        frame_of(for_each("{{ d.text | length }}"))
