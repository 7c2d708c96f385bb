"""Sorts the errors of model servers by what the caller should do about them.

The status alone does not tell: a 429 may mean slow down, out of money or too long. Wording drifts
between versions, so the patterns are short fragments.
"""

import re
from collections.abc import Iterator, Mapping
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
    "exceeds? (the )?(available )?context (window|size|limit|length)",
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
    r"quotaId=\S*PerDay",
)
_BAD_KEY = _any_of("invalid_api_key", "api key (not valid|expired)", "api_key_invalid")
_MISCONFIGURED = _any_of(
    _BAD_KEY.pattern,
    "location is not supported",
    "does not support tools",
    r"`?temperature`?(:| is| may) ",
    r"max_tokens: \d+ > \d+",
    "model_not_found",
    "not a valid model",
    "invalid model",
    "unsupported_(parameter|value)",
    "max_(completion_)?tokens'? is too large",
)
_MODERATED = _any_of("moderation", "flagged", "content.(filter|policy)")
_ABOUT_SCHEMAS = _any_of(
    "(response|output|output_config).format",
    "(json|response).?schema",
    "structured.output",
    "grammar",
    "json mode",
    "response mime type",
    "schema is too complex",
    "schema produces a constraint",
)
_ABOUT_THOUGHTS = _any_of("include.?thoughts", "thinking.?config", "thinking is not (supp|enab)")
_ABOUT_STREAM_OPTIONS = _any_of("stream.options", "include.usage")
_ABOUT_STREAMING = _any_of(
    "verified to stream", "stream(ing)?'? (is |does )?not support", "not support stream"
)

# Anthropic's errors come without a status in a stream and in a batch.
_STATUS_OF_TYPE = {
    "invalid_request_error": 400,
    "authentication_error": 401,
    "billing_error": 402,
    "permission_error": 403,
    "not_found_error": 404,
    "request_too_large": 413,
    "rate_limit_error": 429,
    "api_error": 500,
    "timeout_error": 504,
    "overloaded_error": 529,
}


@dataclass(frozen=True, slots=True)
class ServerError:
    status: int
    headers: Mapping[str, str]
    message: str
    labels: str = ""
    """The error's `type`, `code` and `param`, and the telling parts of its `details`."""
    window: int | None = None
    came_after_success: bool = False
    """The response's own status was 200, and `status` is the one that its body names."""
    is_json: bool = False
    """If not, it may be a gateway's, which cannot know what the model's server did."""

    @property
    def text(self) -> str:
        return f"{self.labels} {self.message}"

    @property
    def fault(self) -> Fault:
        if _OUT_OF_MONEY.search(self.text):
            return Fault.OUT_OF_MONEY
        if self.status == 413 or _TOO_LONG.search(self.text):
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
    def is_unbilled(self) -> bool:
        """Whether the request was surely turned away before a model worked on it."""
        if self.came_after_success or _MODERATED.search(self.text):
            return False
        if self.status in (503, 529):
            return self.is_json
        return 300 <= self.status < 500 and self.status not in (408, 499)

    @property
    def is_about_the_key(self) -> bool:
        return self.status == 401 or _BAD_KEY.search(self.text) is not None

    @property
    def refuses_thoughts(self) -> bool:
        return self._refuses(_ABOUT_THOUGHTS)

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

    def _refuses(self, option: re.Pattern[str]) -> bool:
        return (
            self.status in (400, 404, 422, 500, 501)
            and self.fault is not Fault.TOO_LONG
            and option.search(self.text) is not None
        )

    def _fault_by_status(self) -> Fault:
        status = self.status
        if status == 402:
            return Fault.SLOW_DOWN if "retry-after" in self.headers else Fault.OUT_OF_MONEY
        if status == 429 or "rate_limit" in self.labels or "slow_down" in self.labels:
            return Fault.SLOW_DOWN
        if status in (200, 400, 403) and _MODERATED.search(self.text):
            return Fault.REJECTED
        if 300 <= status < 400 or status in (401, 403, 404, 405, 407, 410, 501):
            return Fault.MISCONFIGURED
        if status < 500 and _MISCONFIGURED.search(self.text):
            return Fault.MISCONFIGURED
        if 400 <= status < 500 and status not in (408, 409, 425, 499):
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

    labels = [*(error.get(name) for name in ("type", "code", "param")), *_details(error)]
    return ServerError(
        _stated_status(body, error) if status == 200 else status,
        headers,
        message,
        " ".join(label for label in labels if isinstance(label, str)),
        _stated_window(error, message),
        came_after_success=status == 200,
        is_json=isinstance(body, dict),
    )


def _stated_status(body: Any, error: dict[str, Any]) -> int:
    if re.fullmatch(r"[45]\d\d", code := str(error.get("code"))):
        return int(code)
    is_anthropics = isinstance(body, dict) and body.get("type") == "error"
    return _STATUS_OF_TYPE.get(str(error.get("type")), 200) if is_anthropics else 200


def _details(error: dict[str, Any]) -> Iterator[Any]:
    """Anthropic gives one object, and Gemini a list of them."""
    details = error.get("details")
    for detail in _objects(details if isinstance(details, list) else [details]):
        yield detail.get("error_code")
        yield detail.get("reason")
        if delay := detail.get("retryDelay"):
            yield f"retry in {delay}"
        for violation in _objects(detail.get("violations")):
            yield f"quotaId={violation.get('quotaId')}"


def _objects(items: Any) -> list[dict[str, Any]]:
    return [item for item in items if isinstance(item, dict)] if isinstance(items, list) else []


def _stated_window(error: dict[str, Any], message: str) -> int | None:
    if isinstance(window := error.get("n_ctx"), int) and window > 0:
        return window
    stated = _STATED_WINDOW.search(message)
    digits = "".join(stated.groups("")) if stated else ""
    return (int(digits) or None) if 0 < len(digits) < 10 else None
