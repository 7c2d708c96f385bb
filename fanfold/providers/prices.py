"""What a model's tokens cost."""

from pydantic import BaseModel, ConfigDict, NonNegativeFloat, PositiveInt


class _Rates(BaseModel):
    """US dollars for a million tokens."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True
    )

    input: NonNegativeFloat
    output: NonNegativeFloat

    def _cost(self, input_tokens: int, output_tokens: int) -> float:
        cost = (input_tokens * self.input + output_tokens * self.output) / 1_000_000
        return round(cost, 15)  # or 0.00002265 would be written as 0.000022649999999999998


class LongPromptPrice(_Rates):
    above: PositiveInt
    """With more tokens than this in its prompt, all of a call's tokens cost this much."""


class Price(_Rates):
    long_prompt: LongPromptPrice | None = None

    def of_call(self, input_tokens: int, output_tokens: int) -> float:
        """It never falls as the counts rise, so a reservation for more tokens covers fewer."""
        cost = self._cost(input_tokens, output_tokens)
        if self.long_prompt and input_tokens > self.long_prompt.above:
            return max(cost, self.long_prompt._cost(input_tokens, output_tokens))
        return cost
