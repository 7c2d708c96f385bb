"""A provider that is reached over HTTP, and how its failures are sorted."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import aiohttp
import orjson

from fanfold.errors import Fault, ProviderError
from fanfold.providers.media.interface import MediaProvider
from fanfold.providers.redaction import without_key
from fanfold.providers.retry_after import retry_after_seconds
from fanfold.providers.server_errors import read_error

CONNECT_SECONDS = 10
POLL_SECONDS = 30
REPLY_BYTES = 5_000_000
SHOWN_CHARACTERS = 500

# Leonardo says both with a status that would mean something else.
_NO_CREDIT = re.compile("not enough (api )?tokens|insufficient tokens", re.IGNORECASE)
_BAD_KEY = re.compile("(authentication|authorization) hook", re.IGNORECASE)


class RemoteProvider(MediaProvider):
    def headers(self) -> dict[str, str]:
        return {"Authorization": f"Bearer {self.key}"} if self.key else {}

    async def request(self, path: str, body: Any = None) -> Any:
        """POST the body, or else GET. A GET of something unknown gives None."""
        seconds = POLL_SECONDS if body is None else self.settings.timeout_seconds
        timeout = aiohttp.ClientTimeout(total=seconds, connect=CONNECT_SECONDS)
        try:
            async with (
                aiohttp.ClientSession(headers=self.headers(), timeout=timeout) as session,
                session.request(
                    "GET" if body is None else "POST",
                    f"{self.settings.base_url}{path}",
                    json=body,
                    allow_redirects=False,  # the key would go along
                ) as response,
            ):
                content = await read_at_most(response, REPLY_BYTES)
        except (aiohttp.ClientError, TimeoutError) as error:
            never_sent = aiohttp.ClientConnectorError | aiohttp.ConnectionTimeoutError
            raise self.unreachable(error, unbilled=isinstance(error, never_sent)) from None
        if content is None:
            raise self.failure(Fault.REJECTED, f"answered with over {REPLY_BYTES:,} bytes.")
        if body is None and (response.status == 404 or (response.ok and not content)):
            return None
        reply = _parsed(content)
        if response.status >= 300 or (isinstance(reply, dict) and reply.get("error")):
            raise self.refusal(response.status, response.headers, reply)
        return reply

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Around code that picks a reply apart. No retry: the order may have been taken."""
        try:
            yield
        except (LookupError, TypeError, ValueError, AttributeError):
            what = "answered in a form that is not its protocol's. Check its base_url."
            raise self.failure(Fault.REJECTED, what) from None

    def refusal(self, status: int, headers: Mapping[str, str], body: Any) -> ProviderError:
        error = read_error(status, headers, body)
        fault = Fault.REJECTED if error.fault is Fault.TOO_LONG else error.fault
        if _NO_CREDIT.search(error.message):
            fault = Fault.OUT_OF_MONEY
        elif _BAD_KEY.search(error.message):
            fault = Fault.MISCONFIGURED
        is_unbilled = error.is_unbilled or fault in (Fault.OUT_OF_MONEY, Fault.MISCONFIGURED)
        what = f"answered {status}: {error.message}"
        failure = self.failure(fault, what, unbilled=is_unbilled)
        failure.details["status"] = status
        failure.retry_after_seconds = retry_after_seconds(headers, error.message)
        return failure

    def unreachable(self, cause: BaseException, *, unbilled: bool) -> ProviderError:
        what = f"did not answer ({type(cause).__name__}). Check that its base_url is up."
        return self.failure(Fault.TRANSIENT, what, unbilled=unbilled)

    def failure(self, fault: Fault, what: str, *, unbilled: bool = False) -> ProviderError:
        what = without_key(what, self.key)[:SHOWN_CHARACTERS]
        message = f'Media provider "{self.settings.name}" {what}'
        return ProviderError(fault, message, unbilled=unbilled)


def as_id(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int) or value == "":
        raise TypeError("not an id")
    return str(value)


async def read_at_most(response: aiohttp.ClientResponse, limit: int) -> bytes | None:
    """None if there is more, whatever length the server stated."""
    if (response.content_length or 0) > limit:
        return None
    content = bytearray()
    async for chunk in response.content.iter_any():
        content += chunk
        if len(content) > limit:
            return None
    return bytes(content)


def _parsed(content: bytes) -> Any:
    try:
        return orjson.loads(content)
    except orjson.JSONDecodeError:
        return content.decode(errors="replace")
