"""The connections to one URL: as many as there are calls in flight, each kept for a while."""

import asyncio
import socket
import ssl
import time
from collections.abc import Mapping
from functools import cache, cached_property
from typing import Any

from aiohappyeyeballs import start_connection
from yarl import URL

from fanfold.providers.posting.connection import Connection, Response
from fanfold.version import VERSION

CONNECT_SECONDS = 30
# Many servers close an idle connection after five, and a call sent just then is lost.
KEEP_ALIVE_SECONDS = 4
LOOKUP_SECONDS = 1
"""Connections that are made within so long share one lookup of the host's name."""
NEXT_ADDRESS_SECONDS = 0.25


class NotConnectedError(OSError):
    """Nothing was sent. Its cause says why."""


class Pool:
    def __init__(self, url: URL, headers: Mapping[str, str], timeout_seconds: float) -> None:
        """The headers' values must be printable ASCII by the first call."""
        self._url = url
        self._headers = headers
        self._timeout_seconds = timeout_seconds
        self._idle: dict[Connection, asyncio.TimerHandle] = {}
        self._lookup: asyncio.Future[Any] | None = None
        self._looked_up_at = 0.0
        self._is_closed = False

    async def post(self, body: bytes) -> Response:
        """Raises `OSError` if no whole answer comes in time. Cancelling it hangs up."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + self._timeout_seconds
        connection = self._take_idle() or await self._connect()
        # A bare timer, since `asyncio.timeout` would cost as much as reading the answer.
        timer = loop.call_at(deadline, connection.time_out)
        try:
            return await connection.send(b"%b%d\r\n\r\n%b" % (self._head, len(body), body))
        finally:
            timer.cancel()
            if connection.is_reusable and connection.is_open and not self._is_closed:
                self._idle[connection] = loop.call_later(KEEP_ALIVE_SECONDS, connection.close)
            else:
                connection.close()

    def close(self) -> None:
        self._is_closed = True
        while connection := self._take_idle():
            connection.close()

    @cached_property
    def _head(self) -> bytes:
        """A request up to the value of its last header."""
        headers = {
            "Host": self._url.host_port_subcomponent,
            "User-Agent": f"fanfold/{VERSION}",
            "Accept": "*/*",
            "Accept-Encoding": "gzip",
            **self._headers,
            "Content-Length": "",
        }
        lines = "".join(f"\r\n{name}: {value}" for name, value in headers.items())
        return f"POST {self._url.raw_path} HTTP/1.1{lines}".encode()

    def _take_idle(self) -> Connection | None:
        """The one that was used last, so that those in excess run out."""
        while self._idle:
            connection, closing = self._idle.popitem()
            closing.cancel()
            if connection.is_open:
                return connection
        return None

    def _forget(self, connection: Connection) -> None:
        if closing := self._idle.pop(connection, None):
            closing.cancel()

    async def _connect(self) -> Connection:
        loop, host = asyncio.get_running_loop(), self._url.raw_host or ""
        tls: dict[str, Any] = {}
        if self._url.scheme == "https":
            tls = {"ssl": _tls_context(), "server_hostname": host.rstrip(".")}
        try:
            async with asyncio.timeout(min(CONNECT_SECONDS, self._timeout_seconds)):
                addresses = await asyncio.shield(self._look_up(host))
                sock = await start_connection(addresses, happy_eyeballs_delay=NEXT_ADDRESS_SECONDS)
                _, connection = await loop.create_connection(
                    lambda: Connection(self._forget), sock=sock, **tls
                )
        except (OSError, UnicodeError) as error:
            raise NotConnectedError(
                f"no connection: {str(error) or type(error).__name__}"
            ) from error
        return connection

    def _look_up(self, host: str) -> "asyncio.Future[Any]":
        now = time.monotonic()
        if not self._lookup or (self._lookup.done() and now > self._looked_up_at + LOOKUP_SECONDS):
            loop = asyncio.get_running_loop()
            lookup = loop.getaddrinfo(host, self._url.port, type=socket.SOCK_STREAM)
            self._lookup, self._looked_up_at = asyncio.ensure_future(lookup), now
        return self._lookup


@cache
def _tls_context() -> ssl.SSLContext:
    """Shared, because loading the certificates holds up the event loop."""
    context = ssl.create_default_context()
    context.set_alpn_protocols(["http/1.1"])
    return context
