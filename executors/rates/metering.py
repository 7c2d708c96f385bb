"""What a call counts for against a model's rates. Each provider has its own rules."""

from collections.abc import Mapping
from dataclasses import dataclass

from fanfold.config import ModelSettings
from fanfold.providers.chat import ChatRequest
from fanfold.providers.model_settings import OPENAI_URL

Load = dict[str, float]
"""Amounts by meter: `requests`, `tokens`, `input_tokens` and `output_tokens`."""

TOKENS_PER_BYTE = 0.3
"""A little above English prose. It serves until the provider has reported a count."""
MEMORY = 0.9
"""What earlier reports still weigh after each new one."""


@dataclass(slots=True)
class Call:
    prompt_bytes: int
    output_cap: int
    charged: Load | None = None
    """What it was counted as when it started; None if no rate applied."""

    @classmethod
    def of(cls, request: ChatRequest) -> "Call":
        size = 0
        for message in request.countable:
            text = message["content"]
            size += len(text) if text.isascii() else len(text.encode(errors="surrogatepass"))
        return cls(size, request.max_output_tokens)


class Metering:
    """Predicts from the usage of recent calls, so that no prompt is tokenized for a rate's sake."""

    def __init__(self, model: ModelSettings) -> None:
        self.stated: Mapping[str, float] = {}
        """The limits for a minute that the provider has stated."""
        self._provider: str = model.provider
        self._is_openai_itself = model.base_url == OPENAI_URL
        self._bytes = 1.0
        self._tokens = 1.0 if model.tokenizer == "bytes" else TOKENS_PER_BYTE
        self._usual_output: float | None = None

    def expected(self, call: Call) -> Load:
        if self.outgrown_limit(call):
            # The provider will refuse it. Booking its minutes would hold up all others in vain.
            return {**self.counted(call, 0, 0), "tokens": 0}
        usual = call.output_cap if self._usual_output is None else self._usual_output
        return self.counted(call, self._prompt_tokens(call), min(usual, call.output_cap))

    def outgrown_limit(self, call: Call) -> float | None:
        """The stated limit on tokens, if the prompt alone is larger than that."""
        limit = self.stated.get("input_tokens") or self.stated.get("tokens")
        return limit if limit and self._prompt_tokens(call) > limit else None

    def counted(self, call: Call, read: float, written: float) -> Load:
        if self._provider == "gemini":
            tokens = read
        elif self._is_openai_itself:
            tokens = max(read, call.output_cap)
        elif self._provider == "openai":
            # Some such servers count as OpenAI does, and some what was used. This covers both.
            tokens = max(read + written, call.output_cap)
        else:
            tokens = read + written
        return {"requests": 1, "tokens": tokens, "input_tokens": read, "output_tokens": written}

    def note_usage(self, call: Call, read: int, written: int) -> None:
        self._bytes = self._bytes * MEMORY + max(call.prompt_bytes, 1)
        self._tokens = self._tokens * MEMORY + read
        usual = written if self._usual_output is None else self._usual_output
        self._usual_output = usual * MEMORY + written * (1 - MEMORY)

    def _prompt_tokens(self, call: Call) -> float:
        return call.prompt_bytes * self._tokens / self._bytes
