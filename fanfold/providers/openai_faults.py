"""Sorts the errors of OpenAI-compatible servers by what the caller should do about them.

The status alone does not tell: a 429 may mean slow down, out of money or too long. Wording drifts
between versions, so the patterns are short fragments.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fanfold.errors import Fault

_LONGEST_MESSAGE_CHARACTERS = 8000


def _any_of(*fragments: str) -> re.Pattern[str]:
    return re.compile("|".join(fragments), re.IGNORECASE)


_TOO_LONG = _any_of(
    "context_length_exceeded",
    "exceed_context_size",
    "string_above_max_length",
    "maximum context length",
    "input tokens exceed",
    "exceeds? (the )?(available )?context (window|size|limit)",
    "longer than the (context|maximum model) length",
    "prompt is too long",
    "exceeds the maximum number of tokens",
    "request too large",
)
_STATED_WINDOW = _any_of(
    r"maximum context length is (\d+)",
    r"configured limit of (\d+)",
    r"context size \((\d+)",
    r"maximum model length of (\d+)",
    r"tokens > (\d+) maximum",
    r"context limit: \d+ \+ \d+ > (\d+)",
    r"tokens allowed \((\d+)",
)
# Not "exceeded your current quota": Gemini says that of a limit that lifts within the minute.
_OUT_OF_MONEY = _any_of(
    "insufficient_quota",
    "credit_balance_exhausted",
    "(usage|spend)_limit_(exceeded|reached)",
    "billing_(error|hard_limit)",
    "credit balance is too low",
    "reached your specified",
    "credits are depleted",
)
_MISCONFIGURED = _any_of(
    "invalid_api_key",
    "api key not valid",
    "model_not_found",
    "not a valid model",
    "invalid model",
    "unsupported_(parameter|value)",
    "max_(completion_)?tokens'? is too large",
)
_MODERATED = _any_of("moderation", "flagged", "content.(filter|policy)")
_ABOUT_SCHEMAS = _any_of("response.format", "json.schema", "structured.output", "grammar")
_ABOUT_STREAM_OPTIONS = _any_of("stream.options", "include.usage")
_ABOUT_STREAMING = _any_of(
    "verified to stream", "stream(ing)?'? (is |does )?not support", "not support stream"
)


@dataclass(frozen=True, slots=True)
class ServerError:
    status: int
    headers: Mapping[str, str]
    message: str
    labels: str = ""
    """The error's `type`, `code` and `param`."""
    window: int | None = None

    @property
    def fault(self) -> Fault:
        if _OUT_OF_MONEY.search(self._text):
            return Fault.OUT_OF_MONEY
        if self.status == 413 or _TOO_LONG.search(self._text):
            return Fault.TOO_LONG
        fault = self._fault_by_status()
        passing = fault in (Fault.TRANSIENT, Fault.SLOW_DOWN)
        match self.headers.get("x-should-retry"):
            case "true" if not passing:
                return Fault.TRANSIENT
            case "false" if passing:
                return Fault.REJECTED
        return fault

    @property
    def refuses_schema(self) -> bool:
        return self._refuses(_ABOUT_SCHEMAS)

    @property
    def refuses_stream_options(self) -> bool:
        return self._refuses(_ABOUT_STREAM_OPTIONS)

    @property
    def refuses_streaming(self) -> bool:
        return self._refuses(_ABOUT_STREAMING)

    @property
    def refuses_max_tokens(self) -> bool:
        return self.status == 400 and "'max_completion_tokens' instead" in self.message

    @property
    def _text(self) -> str:
        return f"{self.labels} {self.message}"

    def _refuses(self, option: re.Pattern[str]) -> bool:
        return (
            self.status in (400, 404, 422, 500, 501)
            and self.fault is not Fault.TOO_LONG
            and option.search(self._text) is not None
        )

    def _fault_by_status(self) -> Fault:
        status = self.status
        if status == 402:
            return Fault.SLOW_DOWN if "retry-after" in self.headers else Fault.OUT_OF_MONEY
        if status == 429 or "rate_limit" in self.labels or "slow_down" in self.labels:
            return Fault.SLOW_DOWN
        if status in (200, 400, 403) and _MODERATED.search(self._text):
            return Fault.REJECTED
        if 300 <= status < 400 or status in (401, 403, 404, 405, 407, 410, 501):
            return Fault.MISCONFIGURED
        if status < 500 and _MISCONFIGURED.search(self._text):
            return Fault.MISCONFIGURED
        if 400 <= status < 500 and status not in (408, 409, 425):
            return Fault.REJECTED
        return Fault.TRANSIENT


def read_error(status: int, headers: Mapping[str, str], body: Any) -> ServerError:
    """`body` is the parsed JSON, in any server's shape, or the text if it was not JSON."""
    if isinstance(body, list) and body:
        body = body[0]
    error = (body.get("error") or body) if isinstance(body, dict) else body
    if not isinstance(error, dict):
        error = {"message": error}

    message = str(error.get("message") or error.get("detail") or "")
    metadata = error.get("metadata")
    if isinstance(metadata, dict) and metadata.get("raw"):
        # OpenRouter's own message says only that the provider behind it failed.
        message += f": {metadata['raw']}"
    message = message[:_LONGEST_MESSAGE_CHARACTERS]

    code = error.get("code")
    if status == 200 and re.fullmatch(r"[45]\d\d", str(code)):
        status = int(str(code))
    labels = (error.get(name) for name in ("type", "code", "param"))
    return ServerError(
        status,
        headers,
        message,
        " ".join(label for label in labels if isinstance(label, str)),
        _stated_window(error, message),
    )


def _stated_window(error: dict[str, Any], message: str) -> int | None:
    if isinstance(window := error.get("n_ctx"), int) and window > 0:
        return window
    stated = _STATED_WINDOW.search(message)
    digits = "".join(stated.groups("")) if stated else ""
    return (int(digits) or None) if 0 < len(digits) < 10 else None
