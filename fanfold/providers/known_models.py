"""The windows and prices of hosted models, from the data that genai-prices ships with."""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import TYPE_CHECKING, Any

from fanfold.providers.prices import LongPromptPrice, Price

if TYPE_CHECKING:
    from genai_prices.types import ModelInfo

HOURS_AHEAD = 7 * 24
"""A run keeps the price that it began with, so that is the highest of the days to come."""

Rate = tuple[int, float]
"""The size of prompt above which it applies, and US dollars for a million tokens."""


def known_window(base_url: str | None, model: str) -> int | None:
    info = _look_up(base_url, model)
    return info.context_window if info else None


def known_price(provider: str, base_url: str | None, model: str) -> Price | None:
    """The most that a token can cost: discounts for cached prompts are not counted on."""
    if (info := _look_up(base_url, model)) is None:
        return None
    now = datetime.now(UTC)
    lists = [vars(info.get_prices(now + timedelta(hours=hours))) for hours in range(HOURS_AHEAD)]
    if any(p.get("requests_kcount") or p.get("output_mtok") is None for p in lists):
        return None  # it is not paid for by the token alone
    # Anthropic writes to its cache only when asked to. Others do so unasked, and may charge more.
    cache_write = () if provider == "anthropic" else ("cache_write_mtok",)
    reading = _rates(lists, "input_mtok", *cache_write)
    writing = _rates(lists, "output_mtok", "output_reasoning_mtok")
    if not reading:
        return None
    long_prompt = None
    if thresholds := [above for above, _ in (*reading, *writing) if above]:
        long_prompt = LongPromptPrice(
            above=min(thresholds),
            input=max(rate for _, rate in reading),
            output=max(rate for _, rate in writing),
        )
    return Price(
        input=max(rate for above, rate in reading if not above),
        output=max(rate for above, rate in writing if not above),
        long_prompt=long_prompt,
    )


@lru_cache(maxsize=256)
def _look_up(base_url: str | None, model: str) -> "ModelInfo | None":
    """By address, since the same name has another window and price on another server."""
    if not base_url or not base_url.startswith("https://"):
        return None  # no vendor's, so the library need not be loaded
    from genai_prices.data_snapshot import get_snapshot

    try:
        return get_snapshot().find_provider_model(model, None, None, base_url)[1]
    except LookupError:
        return None


def _rates(lists: list[dict[str, Any]], *names: str) -> list[Rate]:
    rates: list[Rate] = []
    for price in (prices.get(name) for prices in lists for name in names):
        if price is not None:
            rates.append((0, float(getattr(price, "base", price))))
            rates += ((tier.start, float(tier.price)) for tier in getattr(price, "tiers", ()))
    return rates
