"""Reads request bodies within the limits, so that routes see only values that can be stored."""

import json
import math
from collections.abc import AsyncIterator, Callable, Coroutine
from typing import Any

from fastapi import Request, Response
from fastapi.routing import APIRoute
from pydantic import BaseModel, ConfigDict
from starlette.concurrency import run_in_threadpool

from api.http.backend import backend_of
from api.http.errors import ApiError
from fanfold.inputs.limits import describe_size
from fanfold.inputs.values import INTEGER_LIMIT
from fanfold.text import storable_text

SMALL_BODY_BYTES = 16_384
"""A larger body is parsed off the event loop."""

_TOO_LARGE_NUMBER = "A number is too large. Send it as a string."


class Body(BaseModel):
    """A misspelt field is refused, not passed over."""

    model_config = ConfigDict(extra="forbid")


class JsonRoute(APIRoute):
    """The `route_class` of every router that takes JSON."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def handle_within_limits(request: Request) -> Response:
            return await handle(_JsonRequest(request.scope, request.receive))

        return handle_within_limits


async def limited_stream(request: Request, max_bytes: int, advice: str) -> AsyncIterator[bytes]:
    """A body of declared length is refused unread; a chunked one, when it passes the limit."""
    message = f"The request is larger than the limit of {describe_size(max_bytes)}. {advice}"
    refusal = ApiError(413, "too_large", message, {"max_bytes": max_bytes})
    if int(request.headers.get("content-length", 0)) > max_bytes:
        raise refusal
    received = 0
    async for chunk in request.stream():
        received += len(chunk)
        if received > max_bytes:
            raise refusal
        yield chunk


def media_type(request: Request) -> str:
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


class _JsonRequest(Request):
    _content = b""

    async def body(self) -> bytes:
        max_bytes = backend_of(self).limits.max_body_bytes
        chunks = limited_stream(self, max_bytes, "Send large inputs to /api/uploads.")
        self._content = b"".join([chunk async for chunk in chunks])
        if self._content and media_type(self) != "application/json":
            message = 'Send JSON, with the header "Content-Type: application/json".'
            raise ApiError(415, "unsupported_media_type", message)
        return self._content

    async def json(self) -> Any:
        max_levels = backend_of(self).limits.max_body_nesting
        if len(self._content) > SMALL_BODY_BYTES:
            return await run_in_threadpool(_parse, self._content, max_levels)
        return _parse(self._content, max_levels)


def _parse(content: bytes, max_levels: int) -> Any:
    too_deep = _invalid(f"The body is nested more than {max_levels} levels deep. Flatten it.")

    def storable(value: Any, level: int) -> Any:
        match value:
            case str():
                return storable_text(value)
            case int() if not -INTEGER_LIMIT <= value < INTEGER_LIMIT:
                raise _invalid(_TOO_LARGE_NUMBER)
            case float() if not math.isfinite(value):
                raise _invalid("JSON has no NaN or infinite number. Send null, or a string.")
            case list() | dict() if level > max_levels:
                raise too_deep
            case list():
                return [storable(item, level + 1) for item in value]
            case dict():
                return {storable_text(k): storable(item, level + 1) for k, item in value.items()}
        return value

    try:
        # Not orjson, which would round a long integer without a word.
        return storable(json.loads(content), 1)
    except RecursionError:
        raise too_deep from None
    except (json.JSONDecodeError, UnicodeDecodeError) as error:
        raise _invalid(f"The body is not JSON: {error}.") from None
    except ValueError:  # Python reads no integer of thousands of digits
        raise _invalid(_TOO_LARGE_NUMBER) from None


def _invalid(message: str) -> ApiError:
    return ApiError(422, "invalid_json", message)
