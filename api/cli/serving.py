"""`fanfold serve` and `fanfold worker`."""

import asyncio
import resource
import socket
import sys
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import NamedTuple

import uvloop

from api.cli.interrupts import on_stop_signal
from api.cli.terminal import answer, say
from api.cli.workspace import Workspace
from api.console.pages import sign_in_link
from api.http.app import create_app
from api.http.backend import Backend
from api.http.limits import load_limits
from api.http.server import HttpServer, listen, url_of
from api.streams.settings import load_stream_settings
from cluster.embedded.home import make_home
from cluster.services import Services
from fanfold.config import Config, load_config
from fanfold.errors import FanfoldError
from fanfold.intake import Intake
from fanfold.job_types.registry import load_job_types
from fanfold.logs import log, log_to
from fanfold.signals import Signals
from fanfold.store.database import Database
from fanfold.tokens import TOKEN_VARIABLE, api_token, token_file

OPEN_FILES = 65_536
"""Each open stream is one. The usual limit is 1,024."""


class _Part(NamedTuple):
    """The API or the worker. `run` returns some time after `stop`."""

    run: Callable[[], Awaitable[None]]
    stop: Callable[[], None]


def serve(host: str, port: int, with_worker: bool) -> None:
    with _prepared(dashboard=True) as (workspace, config), listen(host, port) as listener:
        backend = _backend(workspace, config, with_worker)
        workers = [_worker(workspace, config)] if with_worker else []
        uvloop.run(_run_until_stopped(workspace, [_api(backend, listener), *workers]))


def work() -> None:
    with _prepared(dashboard=False) as (workspace, config):
        _migrate(workspace)
        uvloop.run(_run_until_stopped(workspace, [_worker(workspace, config)]))


@contextmanager
def _prepared(*, dashboard: bool) -> Iterator[tuple[Workspace, Config]]:
    _log_as_json()
    _allow_open_files()
    with Workspace(dashboard=dashboard) as workspace:
        config = load_config(workspace.settings)
        load_job_types(config.job_modules)
        make_home(workspace.settings.home)
        yield workspace, config


def _migrate(workspace: Workspace) -> None:
    """Opening the workspace's database does it. Its connections are of no use to another loop."""
    workspace.wait(workspace.db.close())


def _backend(workspace: Workspace, config: Config, with_worker: bool) -> Backend:
    settings, services = workspace.settings, workspace.services
    limits, token = load_limits(), api_token(settings, create=True)
    load_stream_settings()  # a fault shows here, not as a failure of the app's start-up
    _migrate(workspace)
    db = Database(services.database_url(), limits.api_connections)
    redis_url = services.redis_url()
    signals = Signals(redis_url)
    return Backend(
        db=db,
        signals=signals,
        settings=settings,
        config=config,
        intake=Intake(db, signals, settings, config),
        limits=limits,
        redis_url=redis_url,
        token=token,
        hosts_executors=with_worker and services.ray_is_embedded,
        dashboard_url=services.dashboard_url,
    )


def _api(backend: Backend, listener: socket.socket) -> _Part:
    def announce() -> None:
        token_in = str(token_file(backend.settings) or TOKEN_VARIABLE)
        log.info("listening", url=url_of(listener), token_in=token_in)
        with suppress(OSError):  # not in the log, which more people read
            answer(f"Console: {sign_in_link(url_of(listener), backend.token)}")
            sys.stdout.flush()

    server = HttpServer(create_app(backend), listener, backend.settings.drain_seconds, announce)

    async def run() -> None:
        try:
            await server.run_until_stopped()
        finally:
            await backend.signals.close()
            await backend.db.close()

    return _Part(run, server.stop)


def _worker(workspace: Workspace, config: Config) -> _Part:
    from cluster.worker import Worker  # it imports Ray, which an API alone does without

    worker = Worker(workspace.services, workspace.settings, config)

    async def run() -> None:
        announcing = asyncio.create_task(_announce_dashboard(workspace.services))
        try:
            await worker.run()
        finally:
            announcing.cancel()

    return _Part(run, worker.stop)


async def _announce_dashboard(services: Services) -> None:
    with suppress(FanfoldError):  # the worker reports it
        await asyncio.to_thread(services.connect_ray)
        if url := services.dashboard_url():
            log.info("ray_dashboard", url=url, token_in=str(services.ray_token_file or "Ray's own"))


async def _run_until_stopped(workspace: Workspace, parts: Sequence[_Part]) -> None:
    loop = asyncio.get_running_loop()
    is_stopping = False

    def stop() -> None:
        nonlocal is_stopping
        log.info("giving_up" if is_stopping else "draining")
        is_stopping = True
        for part in parts:
            part.stop()

    with on_stop_signal(lambda: loop.call_soon_threadsafe(stop)):
        reviving = asyncio.create_task(workspace.services.keep_reviving())
        running = [asyncio.ensure_future(part.run()) for part in parts]
        await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
        if not is_stopping:  # one part has failed, and takes the other with it
            stop()
        await asyncio.wait(running)
        reviving.cancel()
    for task in running:
        task.result()
    log.info("stopped")


def _log_as_json() -> None:
    def write(line: str) -> None:
        with suppress(OSError):  # losing the terminal must not fail a request
            say(line)

    log_to(write)


def _allow_open_files() -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = OPEN_FILES if hard == resource.RLIM_INFINITY else min(OPEN_FILES, hard)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):  # macOS has a lower ceiling than it reports
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
