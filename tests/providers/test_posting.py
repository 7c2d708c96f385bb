"""The client for whole answers, against a server that writes its bytes by hand."""

import asyncio
import gzip
import re
import ssl
from contextlib import asynccontextmanager, closing, suppress

import pytest
import trustme
import uvloop
from yarl import URL

from fanfold.config import ModelSettings
from fanfold.errors import Fault, ProviderError
from fanfold.providers import open_provider
from fanfold.providers.posting import NotConnectedError, Pool, pool
from tests.providers.calls import ask

OK = b"HTTP/1.1 200 OK\r\n"
HELLO = OK + b"Content-Length: 5\r\n\r\nhello"
CHUNKED = OK + b"Transfer-Encoding: chunked\r\n\r\n2\r\nhe\r\n3\r\nllo\r\n"
HANG_UP = None


def zipped(content):
    return OK + b"Content-Encoding: gzip\r\nContent-Length: %d\r\n\r\n%b" % (len(content), content)


class Server:
    def __init__(self, *scripts):
        """A script for each request: the pieces to write, apart, perhaps ending in `HANG_UP`."""
        self.scripts, self.requests, self.connections = list(scripts), [], 0
        self.asked, self.left = asyncio.Event(), asyncio.Event()

    @asynccontextmanager
    async def pool(self, tls=None, host="127.0.0.1"):
        async with await asyncio.start_server(self._serve, "127.0.0.1", 0, ssl=tls) as server:
            port = server.sockets[0].getsockname()[1]
            self.url = f"{'https' if tls else 'http'}://{host}:{port}"
            with closing(Pool(URL(f"{self.url}/a b"), {"Authorization": "Bearer k"}, 60)) as opened:
                yield opened

    async def _serve(self, reader, writer):
        self.connections += 1
        with closing(writer), suppress(asyncio.IncompleteReadError, ConnectionError):
            while True:
                head = await reader.readuntil(b"\r\n\r\n")
                length = int(re.search(rb"Content-Length: (\d+)", head)[1])
                self.requests.append(head + await reader.readexactly(length))
                self.asked.set()
                for piece in self.scripts.pop(0):
                    if piece is HANG_UP:
                        return
                    writer.write(piece)
                    await asyncio.sleep(0.001)
        self.left.set()


@pytest.fixture(params=[asyncio.new_event_loop, uvloop.new_event_loop], ids=["asyncio", "uvloop"])
def run(request):
    with asyncio.Runner(loop_factory=request.param) as runner:
        yield runner.run


async def exchange(server, *bodies, **options):
    async with server.pool(**options) as opened:
        return [await opened.post(body) for body in bodies]


def test_a_request_is_plain_http_and_its_connection_is_kept(run):
    server = Server([OK + b"Retry-After: 3 \r\nContent-Length: 0\r\n\r\n"], [HELLO])
    first, second = run(exchange(server, "é%b".encode(), b"x" * 5_000_000))
    assert (first.status, first.headers["retry-after"], first.content) == (200, "3", b"")
    assert (second.content, server.connections) == (b"hello", 1)
    line, host, *headers, _, body = server.requests[0].decode().split("\r\n")
    assert (line, host, body) == ("POST /a%20b HTTP/1.1", f"Host: {server.url[7:]}", "é%b")
    assert {"Authorization: Bearer k", "Content-Length: 4"} <= set(headers)


@pytest.mark.parametrize(
    ("script", "connections"),
    [
        ([bytes([byte]) for byte in HELLO], 1),
        ([CHUNKED, b"0\r\nTrailer: 1\r\n\r\n"], 1),
        ([b"HTTP/1.1 100 Continue\r\n\r\n", b"HTTP/1.1 103 Early Hints\r\n\r\n" + HELLO], 1),
        ([zipped(gzip.compress(b"hello"))], 1),
        ([OK + b"Connection: close\r\nContent-Length: 5\r\n\r\nhello"], 2),
        ([b"HTTP/1.0 200 OK\r\n\r\nhe", b"llo", HANG_UP], 2),
        ([HELLO + OK + b"Content-Length: 5\r\n\r\nstale"], 2),
        ([HELLO + OK + b"Content-Length: 5\r\n\r\n", b"stale"], 2),
        ([HELLO + b"junk"], 2),
    ],
)
def test_each_framing_gives_each_request_its_own_answer(run, script, connections):
    server = Server(script, [HELLO.replace(b"hello", b"again")])
    responses = run(exchange(server, b"1", b"2"))
    assert [(each.status, each.content) for each in responses] == [(200, b"hello"), (200, b"again")]
    assert server.connections == connections


@pytest.mark.parametrize(
    "script",
    [
        [HANG_UP],
        [OK, HANG_UP],
        [HELLO[:-1], HANG_UP],
        [CHUNKED, HANG_UP],
        [b"HTTP/1.1 100 Continue\r\n\r\n", HANG_UP],
        [b"SSH-2.0\r\n"],
        [zipped(gzip.compress(b"hello")[:-3])],
        [zipped(b"hello")],
    ],
)
def test_a_broken_answer_is_an_error_and_is_not_asked_for_again(run, script):
    server = Server(script, [HELLO])
    with pytest.raises(ConnectionError):
        run(exchange(server, b"1"))
    assert len(server.requests) == 1


def test_a_cancelled_call_hangs_up(run):
    async def cancel_then_ask(server):
        async with server.pool() as opened:
            call = asyncio.create_task(opened.post(b"1"))
            await server.asked.wait()
            call.cancel()
            await server.left.wait()
            return await opened.post(b"2")

    assert run(cancel_then_ask(Server([], [HELLO]))).content == b"hello"


@pytest.mark.parametrize("closer", ["client", "server"])
def test_an_idle_connection_may_be_closed_by_either_side(run, monkeypatch, closer):
    monkeypatch.setattr(pool, "KEEP_ALIVE_SECONDS", 0.01 if closer == "client" else 600)
    timed_out = b"HTTP/1.1 408 Request Timeout\r\nContent-Length: 0\r\n\r\n"
    server = Server([HELLO] if closer == "client" else [HELLO, timed_out], [HELLO])

    async def ask_twice():
        async with server.pool() as opened:
            await opened.post(b"1")
            await server.left.wait()
            return await opened.post(b"2")

    assert (run(ask_twice()).content, server.connections) == (b"hello", 2)


@pytest.fixture
def tls(monkeypatch, tmp_path):
    """A server's context for `localhost`, whose authority the client trusts."""
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("localhost").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))
    pool._tls_context.cache_clear()
    yield context
    pool._tls_context.cache_clear()


def test_tls_is_spoken_only_to_the_host_that_the_certificate_names(run, tls):
    server = Server([HELLO], [b"HTTP/1.0 200 OK\r\n\r\nhello", HANG_UP])
    responses = run(exchange(server, b"1", b"x" * 1_000_000, tls=tls, host="localhost"))
    assert ([each.content for each in responses], server.connections) == ([b"hello"] * 2, 1)
    with pytest.raises(NotConnectedError, match="certificate"):
        run(exchange(server, b"3", tls=tls))
    assert len(server.requests) == 2


@pytest.mark.parametrize("protocol", ["openai", "ollama", "anthropic", "gemini"])
async def test_a_bad_certificate_is_a_lasting_fault_that_costs_nothing(tls, protocol, on_delta):
    server = Server()
    async with server.pool(tls):
        fields = {"base_url": server.url, "tokenizer": "bytes"}
        provider = open_provider(ModelSettings(name="m", provider=protocol, model="x", **fields))
        with pytest.raises(ProviderError) as raised:
            await provider.complete(ask(), on_delta)
        await provider.close()
    assert (raised.value.fault, raised.value.unbilled) == (Fault.MISCONFIGURED, True)
    assert "certificate" in raised.value.message
