"""What the two vendors' SDKs have in common: their HTTP client, and the ways they fail."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any, Protocol

import httpx2

from fanfold.errors import Fault, ProviderError
from fanfold.providers.batches.protocol import SCHEMA_REFUSED, Result
from fanfold.providers.chat import Answer
from fanfold.providers.failures import Failures
from fanfold.providers.model_settings import ModelSettings
from fanfold.providers.server_errors import ServerError, read_error
from fanfold.providers.wire import MISSHAPEN, decode

CONNECT_SECONDS = 30
NO_KEY = "none"
"""For a server that needs no key. Given none, an SDK would send the one in the environment."""


class Vendor(Protocol):
    """An SDK's module."""

    @property
    def APIStatusError(self) -> Any: ...
    @property
    def APIError(self) -> Any: ...


class Line:
    """One model's connection to its vendor."""

    def __init__(self, vendor: Vendor, model: ModelSettings, key: str) -> None:
        self.failures = Failures(model, key)
        self.client_options: dict[str, Any] = {
            "api_key": key or NO_KEY,
            "max_retries": 0,
            "timeout": httpx2.Timeout(model.timeout_seconds, connect=CONNECT_SECONDS),
            "http_client": httpx2.AsyncClient(follow_redirects=False),
        }
        self._vendor = vendor
        self._seconds = model.timeout_seconds

    @asynccontextmanager
    async def exchange(self, *, has_deadline: bool = True) -> AsyncIterator[None]:
        """Whatever goes wrong within becomes a `ProviderError`."""
        failures = self.failures
        failures.require_key()
        # None is chained: the SDKs' errors carry the request, the key among its headers.
        try:
            async with asyncio.timeout(self._seconds if has_deadline else None):
                yield
        except self._vendor.APIStatusError as error:
            response = error.response
            said = read_error(response.status_code, response.headers, decode(response.content))
            raise failures.refusal(said) from None
        except TimeoutError:
            raise failures.timed_out() from None
        except (self._vendor.APIError, httpx2.HTTPError) as error:
            cause = error if isinstance(error, httpx2.HTTPError) else error.__cause__ or error
            never_sent = isinstance(cause, httpx2.ConnectError | httpx2.ConnectTimeout)
            words = str(cause) or type(cause).__name__
            raise failures.unreachable(words, is_lasting=False, never_sent=never_sent) from None
        except (*MISSHAPEN, ValueError) as error:
            said_ = f"sent a reply about a batch that makes no sense ({failures.quote(error)})."
            raise failures.error(Fault.TRANSIENT, said_) from None

    def answer(self, read: Callable[[Any, Failures], Answer], body: Any) -> Result:
        try:
            return read(body, self.failures)
        except ProviderError as error:
            return error

    def failed_item(self, said: ServerError) -> ProviderError:
        error = self.failures.refusal(said)
        error.unbilled = True  # a batch bills only the requests that succeed
        if said.refuses_schema:
            error.details[SCHEMA_REFUSED] = True
        return error

    def unfinished_item(self, how: str) -> ProviderError:
        said = f"did not get to this request before its batch {how}."
        return self.failures.error(Fault.TRANSIENT, said, unbilled=True)


async def json_lines(chunks: AsyncIterator[bytes]) -> AsyncIterator[Any]:
    """Split at newlines alone: an SDK's `iter_lines` also splits at U+2028 within a string."""
    rest = b""
    async for chunk in chunks:
        *lines, rest = (rest + chunk).split(b"\n")
        for line in filter(bytes.strip, lines):
            yield decode(line)
    if rest.strip():
        yield decode(rest)
