"""How many tokens a prompt may have, and how many it has."""

import math
from collections.abc import Sequence

from context_tiers.counting import TokenCounter
from fanfold.config import ModelSettings
from fanfold.providers.chat import Message

REPLY_TOKENS = 3
TOKENS_PER_MESSAGE = 4

GUESS_MARGIN = 1.25
"""What a count in another model's vocabulary is multiplied by, until usage says better."""
REPORTED_MARGIN = 1.05
TELLING_TOKENS = 200
"""In a shorter prompt, the provider's framing hides the ratio of the vocabularies."""
REPORTS_TO_TRUST = 5


class Window:
    """What an executor knows of one model's window. It learns from usage and from refusals."""

    def __init__(self, model: ModelSettings, counter: TokenCounter) -> None:
        # No wait lets a call through that is larger than a whole minute's tokens.
        bounds = filter(None, (model.context_window, model.tokens_per_minute))
        self.tokens = min(map(math.ceil, bounds), default=None)
        """None if unknown: then a prompt is sent as it is, and the provider is the judge."""
        self._model = model
        self._counter = counter
        self._highest_ratio = 0.0
        self._reports = 0

    @property
    def is_set_by_rate(self) -> bool:
        rate = self._model.tokens_per_minute
        return rate is not None and self.tokens == math.ceil(rate)

    @property
    def is_exact(self) -> bool:
        return self._counter.exact

    @property
    def margin(self) -> float:
        if self._counter.exact:
            return 1.0
        # In steps of a tenth, so that one more report seldom moves the boundaries of pieces.
        reported = math.ceil(self._highest_ratio * REPORTED_MARGIN * 10) / 10
        return max(reported, 1.0 if self._reports >= REPORTS_TO_TRUST else GUESS_MARGIN)

    @property
    def steady_margin(self) -> float:
        """It never falls with what is learnt, so that a later run, which starts out knowing
        nothing, cuts the same pieces and finds their answers."""
        return 1.0 if self._counter.exact else max(self.margin, GUESS_MARGIN)

    @property
    def wants_reports(self) -> bool:
        return not self._counter.exact and self.tokens is not None

    def count(self, text: str) -> int:
        return self._counter.count(text)

    def measure(self, messages: Sequence[Message]) -> int:
        return sum(self.count(message["content"]) for message in messages)

    def budget(self, output_tokens: int, messages: int, *, steady: bool = False) -> float:
        """Room for the messages' text, in the counter's tokens."""
        if self.tokens is None:
            return math.inf
        reserved = output_tokens if self._model.output_shares_window else 0
        room = self.tokens - reserved - REPLY_TOKENS - TOKENS_PER_MESSAGE * messages
        return max(0, math.floor(room / (self.steady_margin if steady else self.margin)))

    def surely_fits(self, messages: Sequence[Message], output_tokens: int) -> bool:
        """A quick yes for most prompts: no byte-level vocabulary makes more tokens than bytes."""
        if self.tokens is None:
            return True
        if self._model.tokenizer.startswith("hf:"):
            return False  # these may normalise one character into many
        size = sum(len(m["content"]) * (1 if m["content"].isascii() else 4) for m in messages)
        return size <= self.budget(output_tokens, len(messages))

    def shortfall(self, tokens: int, budget: int, output_tokens: int) -> str:
        """Says why a prompt does not fit."""
        room = f"has room for {budget:,} in its window of {self.tokens:,}"
        if self.is_set_by_rate:
            room += " (its tokens_per_minute)"
        elif self.tokens != self._model.context_window:
            room += " (as this executor has learnt from prompts that the provider refused or cut)"
        if self._model.output_shares_window:
            room += f", beside the {output_tokens:,} that max_output_tokens keeps for the answer"
        return f'The prompt has {tokens:,} tokens, and model "{self._model.name}" {room}.'

    def note_usage(self, counted: int, reported: int) -> None:
        if counted >= TELLING_TOKENS:
            self._highest_ratio = max(self._highest_ratio, reported / counted)
            self._reports += 1

    def note_refusal(
        self, counted: int, output_tokens: int, messages: int, stated_window: int | None
    ) -> None:
        """The provider found a prompt too long. Afterwards that prompt does not fit."""
        if stated_window:
            self.tokens = min(self.tokens or stated_window, stated_window)
        if counted <= self.budget(output_tokens, messages):
            # Our count is low, or the provider named no size: go well below what it refused.
            reserved = output_tokens if self._model.output_shares_window else 0
            self.tokens = reserved + _rung_below(counted * self.margin)


def _rung_below(tokens: float) -> int:
    """From a fixed ladder, so that refusals of slightly different prompts teach the same window."""
    return int(1.5 ** math.floor(math.log(max(tokens * 0.9, 1), 1.5)))
