"""The app on uvicorn, as one of several things that a process runs and stops."""

import errno
import math
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI

from api import streams
from fanfold.errors import ConfigError

UNREAD_MILLISECONDS = 60_000
BACKLOG = 4096
KEEP_ALIVE_SECONDS = 75
"""Longer than clients and proxies keep an idle connection, so none reuses one as it closes."""
MAX_WEBSOCKET_MESSAGE_BYTES = 65_536


def listen(host: str, port: int) -> socket.socket:
    if not host:  # to a socket, that would mean every address
        raise ConfigError("--host is empty. Give it an address, such as 127.0.0.1.")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=BACKLOG)
    except (OSError, TypeError) as error:
        if isinstance(error, OSError) and error.errno == errno.EADDRINUSE:
            raise ConfigError(f"Port {port} is in use. Choose another with --port.") from None
        raise ConfigError(f"Cannot listen on {host}, port {port}: {error}.") from None
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        # Otherwise a client that has stopped reading keeps its socket for as long as it likes.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, UNREAD_MILLISECONDS)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


class HttpServer(uvicorn.Server):
    def __init__(
        self,
        app: FastAPI,
        listener: socket.socket,
        drain_seconds: float,
        on_ready: Callable[[], None],
    ) -> None:
        config = uvicorn.Config(
            app,
            http="httptools",
            lifespan="on",
            log_config=None,
            access_log=False,
            server_header=False,
            backlog=BACKLOG,
            timeout_keep_alive=KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=math.ceil(drain_seconds),
            ws_max_size=MAX_WEBSOCKET_MESSAGE_BYTES,
            ws_per_message_deflate=False,  # a compressor for each socket costs far more memory
        )
        super().__init__(config)
        self._app = app
        self._listener = listener
        self._on_ready = on_ready

    async def run_until_stopped(self) -> None:
        await self.serve([self._listener])

    def stop(self) -> None:
        """Finish the requests in flight, for a bounded time. A second call gives them up."""
        self.force_exit, self.should_exit = self.should_exit, True

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        self._on_ready()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        streams.close_all(self._app)
        await super().shutdown(sockets)

    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        """The command handles them: it has workers to stop too."""
        yield
