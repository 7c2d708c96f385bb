"""How long to wait before trying a call again."""

import random

from fanfold.recipes.models import RetryPolicy


def backoff_seconds(policy: RetryPolicy, failures: int, retry_after: float | None = None) -> float:
    """Doubles with each failure up to the cap, but is never less than the provider asked for."""
    ceiling = min(policy.max_delay_seconds, policy.base_delay_seconds * 2 ** min(failures - 1, 30))
    # Jitter, so that the calls that failed together do not return together.
    return max(retry_after or 0.0, random.uniform(ceiling / 2, ceiling))
