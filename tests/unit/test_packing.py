"""Pieces lose nothing, fit their room, and stay put when something elsewhere changes."""

import random

import pytest

from context_tiers.packing import cut_stably, pack

LINES = [f"Line {n} says little. It says it twice.\n" for n in range(300)]


@pytest.mark.parametrize("seed", range(5))
def test_runs_keep_everything_in_order_and_only_a_lone_item_is_too_large(seed):
    dice = random.Random(seed)
    sizes = [dice.randrange(1, 120) for _ in range(200)]

    runs = pack(sizes, [str(dice.random()) for _ in sizes], 100)

    assert [n for run in runs for n in run] == list(range(200))
    assert all(len(run) == 1 or sum(sizes[n] for n in run) <= 100 for run in runs)
    assert len(runs) < 200


@pytest.mark.parametrize("text", ["".join(LINES), "x" * 999, "字。" * 400, "\n\n a \n" * 99])
def test_pieces_fit_and_join_up_to_their_text(text):
    pieces = cut_stably(text, 100, len)

    assert "".join(pieces) == text
    assert max(map(len, pieces)) <= 100


def test_a_line_added_at_the_top_leaves_the_later_pieces_alone():
    before = cut_stably("".join(LINES), 400, len)

    after = cut_stably("".join(["A new line.\n", *LINES]), 400, len)

    assert after[-20:] == before[-20:]
