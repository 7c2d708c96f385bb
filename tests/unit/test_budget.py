"""How much room a prompt has, and what a window learns."""

from types import SimpleNamespace

import pytest

from context_tiers.budget import Window
from context_tiers.combining import MOST_PIECES, merge_output_tokens, plan_merges
from context_tiers.frame import Frame
from context_tiers.tiers import NoFitError
from fanfold.artifacts import Artifact
from fanfold.config import ModelSettings


def window_of(tokens, exact=True):
    model = ModelSettings(
        name="m",
        provider="openai",
        model="m",
        base_url="http://127.0.0.1:1/v1",
        tokenizer="bytes",
        context_window=tokens,
    )
    return Window(model, SimpleNamespace(count=len, exact=exact))


@pytest.mark.parametrize(
    ("output", "messages", "budget"), [(200, 1, 793), (200, 2, 789), (1024, 1, 0)]
)
def test_the_budget_is_the_window_less_the_answer_and_the_framing(output, messages, budget):
    assert window_of(1000).budget(output, messages) == budget


def test_reported_usage_replaces_the_margin_of_a_guess_but_pieces_do_not_grow():
    window = window_of(1207, exact=False)
    assert window.budget(200, 1) == 800

    for _ in range(5):
        window.note_usage(counted=1000, reported=900)

    assert (window.budget(200, 1), window.budget(200, 1, steady=True)) == (1000, 800)


@pytest.mark.parametrize("configured", [None, 8000])
@pytest.mark.parametrize("stated", [None, 1000, 100_000])
def test_a_prompt_that_was_refused_no_longer_fits(configured, stated):
    window = window_of(configured)

    window.note_refusal(900, 200, 1, stated)

    assert 0 < window.budget(200, 1) < 900


def test_a_large_window_reaches_tier_2_with_the_output_limit_that_the_docs_advise():
    window = window_of(128_000)
    sources = [Artifact(str(n), text=f"{n:0500}") for n in range(300)]
    frame = Frame(lambda docs: [{"content": "".join(d.text for d in docs)}], len, sources)

    assert len(plan_merges(frame, window, merge_output_tokens(window, 16_000))) <= MOST_PIECES
    with pytest.raises(NoFitError, match="more than 16 pieces"):
        plan_merges(frame, window, merge_output_tokens(window, 1024))
