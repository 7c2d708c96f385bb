"""Metrics for Prometheus. They name every project, so they are the operator's alone."""

from fastapi import APIRouter, Depends, Request
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from api.http.auth import require_operator
from api.http.backend import BackendDep
from api.http.errors import answers
from api.streams import open_streams
from fanfold.metrics.exposition import scrape

router = APIRouter(tags=["operations"], dependencies=[Depends(require_operator)])


@router.get("/metrics", response_class=PlainTextResponse, responses=answers(403))
async def metrics(request: Request, backend: BackendDep) -> PlainTextResponse:
    text = await scrape(backend.db, backend.redis_url, open_streams(request.app))
    return PlainTextResponse(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)
