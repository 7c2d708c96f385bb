"""What the vendors' SDKs have in common: their HTTP client, its failures, and one deadline."""

import asyncio
import ssl
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator
from contextlib import aclosing
from functools import cache

import httpx2

from fanfold.errors import ProviderError
from fanfold.providers.endpoint import Reply, is_about_a_certificate
from fanfold.providers.failures import Failures
from fanfold.providers.model_settings import ModelSettings
from fanfold.providers.posting import CONNECT_SECONDS, KEEP_ALIVE_SECONDS
from fanfold.providers.remote import Body
from fanfold.providers.server_errors import ServerError

NO_KEY = "none"
"""For a server that needs no key. Given none, an SDK would look for credentials of its own."""

TIMEOUT = httpx2.Timeout(None, connect=CONNECT_SECONDS)


@cache
def tls_context() -> ssl.SSLContext:
    """Shared, because loading the certificates holds up the event loop."""
    return httpx2.create_ssl_context()


class SdkTransport(ABC):
    def __init__(self, model: ModelSettings, key: str) -> None:
        self.failures = Failures(model, key)
        self.http = httpx2.AsyncClient(
            timeout=TIMEOUT,
            limits=httpx2.Limits(
                max_connections=None,
                max_keepalive_connections=None,
                keepalive_expiry=KEEP_ALIVE_SECONDS,
            ),
            follow_redirects=False,
            trust_env=False,
            verify=tls_context(),
        )
        self._timeout_seconds = model.timeout_seconds

    @abstractmethod
    def exchange(self, body: Body, streams: bool) -> AsyncGenerator[Reply | ServerError, None]:
        """Gives at least one unless it streams. It may raise the HTTP client's errors."""

    async def post(self, body: Body) -> Reply | ServerError:
        async with aclosing(self._in_time(body, streams=False)) as replies:
            return await anext(replies)

    def stream(self, body: Body) -> AsyncGenerator[Reply | ServerError, None]:
        return self._in_time(body, streams=True)

    async def close(self) -> None:
        await self.http.aclose()

    async def _in_time(
        self, body: Body, streams: bool
    ) -> AsyncGenerator[Reply | ServerError, None]:
        self.failures.require_key()
        deadline = asyncio.get_running_loop().time() + self._timeout_seconds
        async with aclosing(self.exchange(body, streams)) as replies:
            while True:
                try:
                    # Around each step, since a timeout that spans a `yield` would hit the caller.
                    async with asyncio.timeout_at(deadline):
                        reply = await anext(replies, None)
                except TimeoutError:
                    raise self.failures.timed_out() from None
                except (httpx2.HTTPError, httpx2.InvalidURL, OSError) as error:
                    # Not chained: these errors carry the request's headers, the key among them.
                    raise self.unreachable(error) from None
                if reply is None:
                    return
                yield reply

    def unreachable(self, error: BaseException) -> ProviderError:
        if isinstance(error, httpx2.ReadError | httpx2.RemoteProtocolError):
            return self.failures.connection_lost()
        is_lasting = isinstance(error, httpx2.InvalidURL) or is_about_a_certificate(error)
        return self.failures.unreachable(
            str(error) or type(error).__name__,
            is_lasting=is_lasting,
            never_sent=is_lasting or isinstance(error, httpx2.ConnectError | httpx2.ConnectTimeout),
        )
