"""A preamble opens every prompt of a run, and no tier can shorten it."""

from collections.abc import Iterable

from context_tiers.budget import Window
from context_tiers.counting import token_counter
from fanfold.config import ModelSettings
from fanfold.errors import InputError

MOST_OF_BUDGET = 0.75


def require_room(models: Iterable[ModelSettings], preamble: str) -> None:
    """It may have to load a vocabulary, so call it off the event loop."""
    size = len(preamble.encode())
    for model in models:
        if model.context_window is None or size * 4 < model.context_window:
            continue
        window = Window(model, token_counter(model))
        room = int(window.budget(model.max_output_tokens, messages=2) * MOST_OF_BUDGET)
        if (tokens := window.count(preamble)) > room:
            raise InputError(
                f"The task and the feedback have {tokens:,} tokens. They open each prompt whole, "
                f'and model "{model.name}" has room for {room:,}. Shorten them.'
            )
