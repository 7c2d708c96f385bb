"""One route of a server that is spoken to without an SDK: its connections and its key."""

import asyncio
import ssl
import urllib.request
from collections.abc import AsyncGenerator, Mapping
from contextlib import AbstractAsyncContextManager, suppress
from typing import Any, NamedTuple

import aiohttp
from yarl import URL

from fanfold.errors import ProviderError
from fanfold.providers.failures import Failures
from fanfold.providers.model_settings import EmbeddingSettings, ModelSettings
from fanfold.providers.posting import CONNECT_SECONDS, KEEP_ALIVE_SECONDS, NotConnectedError, Pool
from fanfold.providers.server_errors import ServerError, read_error
from fanfold.providers.sse import Event, EventReader, LineReader
from fanfold.providers.wire import decode, encode

# A connection is used again only if its body was read to the end, which follows the last event.
END_OF_BODY_SECONDS = 0.05

_BEFORE_SENDING = (
    NotConnectedError,
    aiohttp.ClientConnectorError,
    aiohttp.ConnectionTimeoutError,
    aiohttp.ClientHttpProxyError,
    aiohttp.InvalidURL,
)


class Reply(NamedTuple):
    body: Any
    headers: Mapping[str, str]


class Endpoint:
    def __init__(
        self,
        model: ModelSettings | EmbeddingSettings,
        route: str,
        key: str,
        reader: type[EventReader | LineReader] = EventReader,
    ) -> None:
        self._reader = reader
        self.failures = Failures(model, key)
        self._url = URL(f"{model.base_url}/{route}")
        self._headers = {"Content-Type": "application/json"}
        if key:
            self._headers["Authorization"] = f"Bearer {key}"
        # Looked up once: with `trust_env`, aiohttp does it in a thread for every call.
        proxy = _proxy_for(self._url)
        self._pool = None if proxy else Pool(self._url, self._headers, model.timeout_seconds)
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=KEEP_ALIVE_SECONDS),
            timeout=aiohttp.ClientTimeout(
                total=model.timeout_seconds, sock_connect=CONNECT_SECONDS
            ),
            cookie_jar=aiohttp.DummyCookieJar(),
            proxy=proxy,
        )

    async def post(self, body: dict[str, Any]) -> Reply | ServerError:
        try:
            if self._pool:
                self.failures.require_key()
                return read_reply(*await self._pool.post(encode(body)))
            async with self._send(body) as response:
                return read_reply(response.status, response.headers, await response.read())
        except (aiohttp.ClientError, OSError) as error:
            # Not chained: aiohttp's errors carry the request's headers, the key among them.
            raise self._unreachable(error) from None

    async def stream(self, body: dict[str, Any]) -> AsyncGenerator[Reply | ServerError, None]:
        """One for each event, or just one if the server does not stream. Close it to hang up."""
        try:
            async with self._send(body) as response:
                if response.status != 200:
                    yield read_reply(response.status, response.headers, await response.read())
                    return
                reader = self._reader()
                while True:
                    received = await response.content.readany()
                    for event in reader.feed(received) if received else reader.finish():
                        if event.data == b"[DONE]":
                            await _end_of_body(response)
                            return
                        if event.name != "ping":
                            yield read_event(event, response.headers)
                    if not received:
                        return
        except aiohttp.ClientPayloadError:
            raise self.failures.connection_lost() from None
        except (aiohttp.ClientError, OSError) as error:
            raise self._unreachable(error) from None

    async def close(self) -> None:
        if self._pool:
            self._pool.close()
        await self._session.close()

    def _send(self, body: dict[str, Any]) -> AbstractAsyncContextManager[aiohttp.ClientResponse]:
        self.failures.require_key()
        return self._session.post(
            self._url, data=encode(body), headers=self._headers, allow_redirects=False
        )

    def _unreachable(self, error: Exception) -> ProviderError:
        if isinstance(error, TimeoutError) and not isinstance(error, aiohttp.ClientError):
            return self.failures.timed_out()
        if isinstance(error, aiohttp.ClientResponseError):
            # Its own text names the proxy's address, which may hold a password.
            cause = f"{error.status} {error.message}"
        elif isinstance(error, aiohttp.InvalidURL):
            cause = "its address, or the proxy's, is not valid."
        else:
            cause = str(error) or type(error).__name__
        return self.failures.unreachable(
            cause,
            is_lasting=isinstance(error, aiohttp.InvalidURL) or is_about_a_certificate(error),
            never_sent=isinstance(error, _BEFORE_SENDING),
        )


def read_reply(status: int, headers: Mapping[str, str], content: bytes) -> Reply | ServerError:
    body = decode(content)
    if status != 200 or (isinstance(body, dict) and body.get("error")):
        return read_error(status, headers, body)
    return Reply(body, headers)


def read_event(event: Event, headers: Mapping[str, str]) -> Reply | ServerError:
    # The bytes of a split character are kept, to be joined with those of the next event.
    body = decode(event.data, errors="surrogateescape")
    says_error = isinstance(body, dict) and (body.get("error") or body.get("object") == "error")
    if says_error or event.name == "error":
        return read_error(200, headers, body)
    return Reply(body, headers)


def is_about_a_certificate(error: BaseException | None) -> bool:
    while error is not None and not isinstance(error, ssl.SSLCertVerificationError):
        error = error.__cause__ or error.__context__
    return error is not None


def _proxy_for(url: URL) -> str | None:
    proxies = urllib.request.getproxies()
    proxy = proxies.get(url.scheme)
    if not proxy or urllib.request.proxy_bypass(url.host_port_subcomponent or ""):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


async def _end_of_body(response: aiohttp.ClientResponse) -> None:
    with suppress(aiohttp.ClientError, OSError):
        async with asyncio.timeout(END_OF_BODY_SECONDS):
            await response.content.read()
