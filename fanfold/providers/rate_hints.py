"""The rate limits that a provider states in the headers of its replies."""

import math
from collections.abc import Mapping

_METERS_BY_HEADER = {
    "x-ratelimit-limit-requests": "requests",
    "x-ratelimit-limit-tokens": "tokens",
    "anthropic-ratelimit-requests-limit": "requests",
    "anthropic-ratelimit-tokens-limit": "tokens",
    "anthropic-ratelimit-input-tokens-limit": "input_tokens",
    "anthropic-ratelimit-output-tokens-limit": "output_tokens",
}


def stated_limits(headers: Mapping[str, str]) -> dict[str, float]:
    """For a minute, by what is counted. `headers` must match names in lower case."""
    limits = {
        meter: limit
        for header, meter in _METERS_BY_HEADER.items()
        if header in headers and (limit := _limit(headers[header]))
    }
    if "input_tokens" in limits:
        # Beside these, Anthropic's "tokens" only repeats whichever limit is closest to running out.
        limits.pop("tokens", None)
    return limits


def _limit(text: str) -> float | None:
    """Gateways send 0 or -1 for no limit."""
    try:
        limit = float(text)
    except ValueError:
        return None
    return limit if 0 < limit < math.inf else None
