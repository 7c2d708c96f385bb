"""Puts the API together."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI

from api import streams
from api.console import pages
from api.http.auth import Gate
from api.http.backend import Backend
from api.http.errors import answers, handle_errors
from api.http.openapi import describe_security
from api.http.routes import (
    about,
    artifacts,
    conversations,
    estimates,
    health,
    jobs,
    markdown,
    metrics,
    processes,
    projects,
    run_contents,
    run_overview,
    runs,
    sessions,
    uploads,
)
from fanfold.metrics.publishing import keep_publishing
from fanfold.upkeep import keep_house

GUARDED_ROUTERS = (
    runs.router,
    run_contents.router,
    run_overview.router,
    estimates.router,
    uploads.router,
    jobs.router,
    artifacts.router,
    projects.router,
    processes.router,
    sessions.router,
    conversations.router,
    about.router,
    markdown.router,
    streams.router,
    metrics.router,
)


def create_app(backend: Backend) -> FastAPI:
    app = FastAPI(
        title="Fanfold",
        version=version("fanfold"),
        lifespan=_lifespan,
        docs_url=None,  # FastAPI's two pages load their scripts from the internet
        redoc_url=None,
        redirect_slashes=False,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.backend = backend
    app.add_middleware(Gate)
    handle_errors(app)
    app.include_router(health.router)
    app.include_router(pages.router)
    for router in GUARDED_ROUTERS:
        app.include_router(router, responses=answers(401, 404, 422, 503))
    describe_security(app)
    return app


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    backend: Backend = app.state.backend
    chores = [
        asyncio.create_task(keep_publishing(backend.redis_url)),
        asyncio.create_task(keep_house(backend.db, backend.settings)),
        asyncio.create_task(uploads.keep_sweeping(backend.db)),
    ]
    try:
        async with streams.lifespan(app, backend):
            yield
    finally:
        for chore in chores:
            chore.cancel()
        await asyncio.wait(chores)
