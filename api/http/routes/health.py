"""Probes. They need no token, and tell nothing but yes or no."""

from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel

from api.http.backend import BackendDep
from api.http.errors import ApiError, answers
from fanfold.store.workers import ready_workers

router = APIRouter(tags=["health"])


class Health(BaseModel):
    status: Literal["ok"] = "ok"


@router.get("/healthz")
async def check_health() -> Health:
    """The process answers."""
    return Health()


@router.get("/readyz", responses=answers(503))
async def check_readiness(backend: BackendDep) -> Health:
    """Postgres answers, and a worker somewhere is ready to start a run."""
    if not await ready_workers(backend.db):
        raise ApiError(503, "not_ready", "No worker is ready. Work that is submitted will wait.")
    return Health()
