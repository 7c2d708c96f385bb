"""A run as a whole: its shape, its failures, its pace, and its results as one file."""

import asyncio
import tempfile
from collections.abc import AsyncIterator, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends
from pydantic import BaseModel
from starlette.responses import FileResponse

from api.http.auth import VisibleRunId
from api.http.backend import BackendDep
from api.http.paging import Page
from fanfold.outputs import write_results
from fanfold.recipes.models import Recipe
from fanfold.recipes.wiring import Wiring
from fanfold.store import reports
from fanfold.store.reports import FailureGroup
from fanfold.store.results import result_pages
from fanfold.store.timeline import Timeline, timeline

router = APIRouter(prefix="/api/runs/{run_id}", tags=["runs"])

_TYPES = {
    "jsonl": "application/x-ndjson",
    "csv": "text/csv",
    "parquet": "application/vnd.apache.parquet",
}


class RunRecipe(BaseModel):
    recipe: Recipe
    inputs: dict[str, int]
    """How many rows each has."""
    reads: list[list[int | str]]
    """For each step: the steps that it reads, counted from 1, and the inputs, by name."""


@router.get("/recipe")
async def get_run_recipe(run_id: VisibleRunId, backend: BackendDep) -> RunRecipe:
    spec = await reports.run_spec(backend.db, run_id)
    reads = [
        [s + 1 if isinstance(s, int) else s for s in dict.fromkeys(s for e in entries for s in e)]
        for entries in Wiring.of(spec.recipe, spec.inputs).reads
    ]
    return RunRecipe(recipe=spec.recipe, inputs=spec.inputs, reads=reads)


@router.get("/failures")
async def list_failures(run_id: VisibleRunId, backend: BackendDep) -> Page[FailureGroup]:
    """The jobs that failed or were skipped, grouped by step and cause."""
    return Page(items=await reports.failures(backend.db, run_id), next_cursor=None)


@router.get("/timeline")
async def get_timeline(run_id: VisibleRunId, backend: BackendDep) -> Timeline:
    """It reads a row for each job, so ask seldom about a large run."""
    return await timeline(backend.db, run_id)


async def _scratch_folder(backend: BackendDep) -> AsyncIterator[Path]:
    """It lasts until the answer has been sent."""
    with tempfile.TemporaryDirectory(prefix="request-", dir=backend.settings.home) as folder:
        yield Path(folder)


@router.get(
    "/download",
    response_class=FileResponse,
    responses={200: {"content": {type: {} for type in _TYPES.values()}}},
)
async def download_results(
    run_id: VisibleRunId,
    backend: BackendDep,
    folder: Annotated[Path, Depends(_scratch_folder)],
    format: Literal["jsonl", "csv", "parquet"] = "jsonl",
    all_steps: bool = False,
) -> FileResponse:
    """The file that `--output` would write."""
    loop, path = asyncio.get_running_loop(), folder / f"{run_id}.{format}"
    spec = await reports.run_spec(backend.db, run_id)
    pages = result_pages(backend.db, run_id, spec, all_steps=all_steps)

    async def next_page() -> list[dict[str, Any]]:
        return await anext(pages, [])

    def rows() -> Iterator[dict[str, Any]]:
        while page := asyncio.run_coroutine_threadsafe(next_page(), loop).result():
            yield from page

    await asyncio.to_thread(write_results, rows(), path)
    headers = {"X-Content-Type-Options": "nosniff"}
    return FileResponse(path, headers=headers, media_type=_TYPES[format], filename=path.name)
