"""One route of an OpenAI-compatible server: its connections, its key, and its failures."""

import asyncio
import json
import urllib.request
from collections.abc import AsyncGenerator, Mapping
from contextlib import AbstractAsyncContextManager, suppress
from typing import Any, NamedTuple

import aiohttp
import orjson
from yarl import URL

from fanfold.errors import Fault, ProviderError
from fanfold.providers.model_settings import OPENAI_URL, EmbeddingSettings, ModelSettings
from fanfold.providers.openai_faults import ServerError, read_error
from fanfold.providers.redaction import without_key
from fanfold.providers.retry_after import retry_after_seconds
from fanfold.providers.sse import Event, EventReader
from fanfold.text import storable_json, storable_text

CONNECT_SECONDS = 30
# Many servers close an idle connection after five, and a call sent just then is lost.
KEEP_ALIVE_SECONDS = 4
# A connection is used again only if its body was read to the end, which follows the last event.
END_OF_BODY_SECONDS = 0.05
QUOTED_CHARACTERS = 500


class Reply(NamedTuple):
    body: Any
    headers: Mapping[str, str]


class Endpoint:
    def __init__(self, model: ModelSettings | EmbeddingSettings, route: str, key: str) -> None:
        self.url = URL(f"{model.base_url or OPENAI_URL}/{route}")
        self._model = model
        self._key = key
        self._key_is_usable = key.isascii() and key.isprintable() if key else not model.api_key_env
        self._headers = {"Content-Type": "application/json"}
        if key:
            self._headers["Authorization"] = f"Bearer {key}"
        self._session = aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(limit=0, keepalive_timeout=KEEP_ALIVE_SECONDS),
            timeout=aiohttp.ClientTimeout(
                total=model.timeout_seconds, sock_connect=CONNECT_SECONDS
            ),
            cookie_jar=aiohttp.DummyCookieJar(),
            # Looked up once: with `trust_env`, aiohttp does it in a thread for every call.
            proxy=_proxy_for(self.url),
        )

    async def post(self, body: dict[str, Any]) -> Reply | ServerError:
        try:
            async with self._send(body) as response:
                reply = _decode(await response.read())
        except (aiohttp.ClientError, OSError) as error:
            # Not chained: aiohttp's errors carry the request's headers, the key among them.
            raise self._unreachable(error) from None
        if response.status != 200 or (isinstance(reply, dict) and reply.get("error")):
            return read_error(response.status, response.headers, reply)
        return Reply(reply, response.headers)

    async def stream(self, body: dict[str, Any]) -> AsyncGenerator[Reply | ServerError, None]:
        """One for each event, or just one if the server does not stream. Close it to hang up."""
        try:
            async with self._send(body) as response:
                if response.status != 200:
                    reply = _decode(await response.read())
                    yield read_error(response.status, response.headers, reply)
                    return
                reader = EventReader()
                while True:
                    received = await response.content.readany()
                    for event in reader.feed(received) if received else reader.finish():
                        if event.data == b"[DONE]":
                            await _end_of_body(response)
                            return
                        if event.name != "ping":
                            yield _read_event(event, response.headers)
                    if not received:
                        return
        except aiohttp.ClientPayloadError:
            raise self.error(Fault.TRANSIENT, "broke off its answer (connection lost).") from None
        except (aiohttp.ClientError, OSError) as error:
            raise self._unreachable(error) from None

    async def close(self) -> None:
        await self._session.close()

    def _send(self, body: dict[str, Any]) -> AbstractAsyncContextManager[aiohttp.ClientResponse]:
        if not self._key_is_usable:
            raise self.error(
                Fault.MISCONFIGURED,
                f"has no usable key. Set {self._model.api_key_env} where the workers run.",
            )
        return self._session.post(
            self.url, data=_encode(body), headers=self._headers, allow_redirects=False
        )

    def refusal(self, error: ServerError) -> ProviderError:
        fault = error.fault
        said = self.quote(error.message) or "no reason given."
        may_pass = fault in (Fault.SLOW_DOWN, Fault.TRANSIENT)
        return ProviderError(
            fault,
            f'Model "{self._model.name}" answered {error.status}: {said}{self._advice(error)}',
            {"status": error.status},
            retry_after_seconds=(
                retry_after_seconds(error.headers, error.message) if may_pass else None
            ),
            context_window=error.window if fault is Fault.TOO_LONG else None,
            unbilled=error.status != 200,
        )

    def _advice(self, error: ServerError) -> str:
        variable = self._model.api_key_env
        if error.status == 401:
            return f" (Check the key in {variable}.)" if variable else " (Give it an api_key_env.)"
        if error.status in (404, 405):
            return f' (Check model "{self._model.model}" and base_url {self._model.base_url}.)'
        if 300 <= error.status < 400:
            return " (Redirects are not followed. Set base_url to the server's final address.)"
        return ""

    def _unreachable(self, error: Exception) -> ProviderError:
        place = f"at {self._model.base_url}"
        if isinstance(error, aiohttp.ClientResponseError):
            # Its own text names the proxy's address, which may hold a password.
            cause = f"{error.status} {error.message}"
        else:
            cause = str(error) or type(error).__name__
        if isinstance(error, TimeoutError) and not isinstance(error, aiohttp.ClientError):
            return self.error(
                Fault.TRANSIENT,
                f"{place} did not answer within timeout_seconds ({self._model.timeout_seconds:g}).",
            )
        lasting = isinstance(error, aiohttp.ClientConnectorCertificateError | aiohttp.InvalidURL)
        if isinstance(error, aiohttp.InvalidURL):
            cause = "its address, or the proxy's, is not valid."
        return self.error(
            Fault.MISCONFIGURED if lasting else Fault.TRANSIENT,
            f"{place} is out of reach: {self.quote(cause)}",
        )

    def error(self, fault: Fault, what_happened: str) -> ProviderError:
        return ProviderError(fault, f'Model "{self._model.name}" {what_happened}')

    def quote(self, said: object) -> str:
        """Make a server's words fit to store and to show."""
        # The key goes before the final cut, which could leave a piece too short to recognise.
        text = without_key(str(said)[: QUOTED_CHARACTERS * 20], self._key)
        text = storable_text(" ".join(text.split()))
        return text if len(text) <= QUOTED_CHARACTERS else text[:QUOTED_CHARACTERS] + "…"


def _read_event(event: Event, headers: Mapping[str, str]) -> Reply | ServerError:
    # The bytes of a split character are kept, to be joined with those of the next event.
    body = _decode(event.data, errors="surrogateescape")
    says_error = isinstance(body, dict) and (body.get("error") or body.get("object") == "error")
    if says_error or event.name == "error":
        return read_error(200, headers, body)
    return Reply(body, headers)


async def _end_of_body(response: aiohttp.ClientResponse) -> None:
    with suppress(aiohttp.ClientError, OSError):
        async with asyncio.timeout(END_OF_BODY_SECONDS):
            await response.content.read()


def _proxy_for(url: URL) -> str | None:
    proxies = urllib.request.getproxies()
    proxy = proxies.get(url.scheme)
    if not proxy or urllib.request.proxy_bypass(url.host_port_subcomponent or ""):
        return None
    return proxy if "://" in proxy else f"http://{proxy}"


def _encode(body: dict[str, Any]) -> bytes:
    try:
        return orjson.dumps(body)
    except orjson.JSONEncodeError:  # half of a surrogate pair, or a huge number in a schema
        return json.dumps(storable_json(body)).encode()


def _decode(content: bytes, errors: str = "replace") -> Any:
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
