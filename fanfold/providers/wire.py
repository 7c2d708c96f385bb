"""Values that every protocol carries, read without trusting the server."""

import json
import secrets
from typing import Any

import orjson

from fanfold.providers.chat import ToolCall
from fanfold.text import storable_json, storable_text

MADE_UP_ID_PREFIX = "fanfold_"

MISSHAPEN = (LookupError, TypeError, AttributeError)
"""What reading a body of the wrong shape raises."""


def encode(body: Any) -> bytes:
    try:
        return orjson.dumps(body)
    except orjson.JSONEncodeError:  # half of a surrogate pair, or a huge number in a schema
        return json.dumps(storable_json(body)).encode()


def decode(content: bytes, errors: str = "replace") -> Any:
    """The parsed body, or its text if it is not JSON."""
    try:
        return orjson.loads(content)
    except orjson.JSONDecodeError:
        # A token boundary can split a character, and orjson refuses the halves.
        text = content.decode(errors=errors)
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return text


def token_count(usage: Any, *names: str) -> int | None:
    """The sum of those of the named counts that are given; None if none is."""
    total = None
    for name in names if isinstance(usage, dict) else ():
        count = usage.get(name)
        if type(count) is int and 0 <= count < 2**31:
            total = (total or 0) + count
    return total


def tool_call(id: str | None, name: str, arguments: Any) -> ToolCall:
    """Servers give the arguments as text or as an object, and some give no id."""
    if not isinstance(arguments, str):
        arguments = encode(arguments or {}).decode()
    return {
        "id": storable_text(id or MADE_UP_ID_PREFIX + secrets.token_hex(6)),
        "name": storable_text(name),
        "arguments": storable_text(arguments) or "{}",
    }


def arguments_object(call: ToolCall) -> dict[str, Any]:
    """For the protocols that take nothing but an object, whatever the model once wrote."""
    arguments = decode(call["arguments"].encode(errors="replace"))
    return arguments if isinstance(arguments, dict) else {}
