"""One HTTP/1.1 connection, which carries one request at a time. httptools reads the answers."""

import asyncio
import gzip
import zlib
from collections.abc import Callable
from typing import NamedTuple, cast

import httptools
from multidict import CIMultiDict


class Response(NamedTuple):
    status: int
    headers: CIMultiDict[str]
    content: bytes


class Connection(asyncio.Protocol):
    def __init__(self, on_lost: Callable[["Connection"], None]) -> None:
        self.is_reusable = False
        self._on_lost = on_lost
        self._parser = httptools.HttpResponseParser(self)
        self._response: asyncio.Future[Response] | None = None
        self._headers: CIMultiDict[str] = CIMultiDict()
        self._chunks: list[bytes] = []
        self._ends_at_close = False

    @property
    def is_open(self) -> bool:
        return not self._transport.is_closing()

    def send(self, request: bytes) -> "asyncio.Future[Response]":
        self.is_reusable = False
        self._response = asyncio.get_running_loop().create_future()
        if self.is_open:
            self._transport.write(request)
        else:
            self._fail("the server closed the connection.")
        return self._response

    def close(self) -> None:
        self._transport.abort()

    def time_out(self) -> None:
        self._fail("no answer in time.", TimeoutError)

    def _fail(self, reason: str, kind: type[OSError] = ConnectionError) -> None:
        if self._response and not self._response.done():
            self._response.set_exception(kind(reason))
        self.close()

    def _finish(self) -> None:
        if not self._response or self._response.done():  # such as a 408 before the server hangs up
            self.close()
            return
        content = b"".join(self._chunks)
        try:
            if self._headers.get("content-encoding", "").lower() == "gzip":
                content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error):
            self._fail("its answer could not be decompressed.")
        else:
            status = self._parser.get_status_code()
            self._response.set_result(Response(status, self._headers, content))

    # Called by asyncio.

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        try:
            self._parser.feed_data(data)
        except (httptools.HttpParserError, httptools.HttpParserUpgrade) as error:
            self._fail(f"its answer is not valid HTTP ({error}).")

    def connection_lost(self, error: Exception | None) -> None:
        if self._ends_at_close and error is None:
            self._finish()
        self._fail(str(error or "the server closed the connection."))
        self._on_lost(self)

    # Called by the parser.

    def on_message_begin(self) -> None:
        self._headers, self._chunks = CIMultiDict(), []
        if not self._response or self._response.done():  # it would be taken for the next answer
            self.close()

    def on_header(self, name: bytes, value: bytes) -> None:
        self._headers[name.decode("latin-1")] = value.decode("latin-1").strip()

    def on_headers_complete(self) -> None:
        headers = self._headers
        self._ends_at_close = "content-length" not in headers and "transfer-encoding" not in headers

    def on_body(self, chunk: bytes) -> None:
        self._chunks.append(chunk)

    def on_message_complete(self) -> None:
        self._ends_at_close = False
        if self._parser.get_status_code() >= 200:  # the others precede the answer
            # A server may refuse a large request before it has read all of it.
            is_sent = not self._transport.get_write_buffer_size()
            self.is_reusable = is_sent and self._parser.should_keep_alive()
            self._finish()
