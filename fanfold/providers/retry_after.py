"""How long a server asks its client to wait, in each of the ways that servers say it."""

import math
import re
import time
from collections.abc import Iterator, Mapping
from email.utils import mktime_tz, parsedate_tz

# Servers have asked for a whole day. Asking again after this long costs one refused call.
LONGEST_WAIT_SECONDS = 120.0

_UNIT_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600}
_DURATION_PART = re.compile(r"(\d+(?:\.\d+)?)(ms|s|m|h)")
_WAIT_IN_MESSAGE = re.compile(r"(?:try again|retry) in ([\d.hms]+)", re.IGNORECASE)


def retry_after_seconds(headers: Mapping[str, str], message: str) -> float | None:
    """`headers` must match names in any letter case."""
    for seconds in _hints(headers, message):
        if seconds is not None:
            return min(max(seconds, 0.0), LONGEST_WAIT_SECONDS)
    return None


def _hints(headers: Mapping[str, str], message: str) -> Iterator[float | None]:
    """The most exact first."""
    if (milliseconds := _number(headers.get("retry-after-ms", ""))) is not None:
        yield milliseconds / 1000
    yield _number(headers.get("retry-after", ""))
    yield _seconds_until(headers.get("retry-after", ""))
    if stated := _WAIT_IN_MESSAGE.search(message):
        yield _duration(stated[1])
    resets = [
        _duration(headers.get(f"x-ratelimit-reset-{limit}", "")) or 0
        for limit in ("requests", "tokens")
        if headers.get(f"x-ratelimit-remaining-{limit}") == "0"
    ]
    yield max(resets, default=0) or None
    if epoch_milliseconds := _number(headers.get("x-ratelimit-reset", "")):
        # Only OpenRouter gives it in these units; anyone else's figure lands in the past.
        seconds = epoch_milliseconds / 1000 - time.time()
        yield seconds if seconds > 0 else None


def _number(text: str) -> float | None:
    try:
        number = float(text)
    except ValueError:
        return None
    return number if math.isfinite(number) else None


def _seconds_until(http_date: str) -> float | None:
    try:
        date = parsedate_tz(http_date)
        return mktime_tz(date) - time.time() if date else None
    except (ValueError, OverflowError):
        return None


def _duration(text: str) -> float | None:
    """Read "983ms" or "6m0s"."""
    parts = _DURATION_PART.findall(text)
    return sum(float(count) * _UNIT_SECONDS[unit] for count, unit in parts) if parts else None
