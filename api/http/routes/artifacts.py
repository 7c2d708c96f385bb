"""Inputs and results, one at a time."""

from typing import Annotated

import orjson
from fastapi import APIRouter, Depends, Response
from pydantic import TypeAdapter

from api.http.auth import CallerDep, not_found, require_visible
from api.http.backend import BackendDep
from api.http.paging import Index, Page, PagingDep
from fanfold.store import lineage
from fanfold.store.lineage import Ancestor, ArtifactDetail

router = APIRouter(prefix="/api/artifacts/{artifact_id}", tags=["artifacts"])

_OFFSET: TypeAdapter[int] = TypeAdapter(Index)
# The content is a user's or a model's, and comes from the same origin as the API.
_INERT = {
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'none'; sandbox",
    "Content-Disposition": "attachment",
}


class Lineage(Page[Ancestor]):
    truncated: bool
    """There are more ancestors than the pages will list."""


async def _visible_id(artifact_id: str, backend: BackendDep, caller: CallerDep) -> str:
    return await require_visible(backend, caller, "artifact", artifact_id)


VisibleArtifactId = Annotated[str, Depends(_visible_id)]


@router.get("")
async def get_artifact(artifact_id: VisibleArtifactId, backend: BackendDep) -> ArtifactDetail:
    artifact = await lineage.find(backend.db, artifact_id)
    if artifact is None:
        raise not_found("artifact", artifact_id)
    return artifact


@router.get(
    "/content",
    response_class=Response,
    responses={200: {"content": {"text/plain": {}, "application/json": {}}}},
)
async def get_artifact_content(artifact_id: VisibleArtifactId, backend: BackendDep) -> Response:
    """Its text. Without one, its data or else its columns, as JSON."""
    artifact = await get_artifact(artifact_id, backend)
    if artifact.text is not None:
        return Response(artifact.text, media_type="text/plain", headers=_INERT)
    content = artifact.fields if artifact.data is None else artifact.data
    return Response(orjson.dumps(content), media_type="application/json", headers=_INERT)


@router.get("/lineage")
async def get_artifact_lineage(
    artifact_id: VisibleArtifactId, backend: BackendDep, paging: PagingDep
) -> Lineage:
    """The artifacts that it came from, the nearest first, each once."""
    start = paging.after(_OFFSET) or 0
    if not await lineage.exists(backend.db, artifact_id):
        raise not_found("artifact", artifact_id)
    depths, is_truncated = await lineage.ancestry(backend.db, artifact_id)
    page = paging.page(depths[start : start + paging.rows], lambda _: start + paging.limit)
    items = await lineage.describe(backend.db, page.items)
    return Lineage(items=items, next_cursor=page.next_cursor, truncated=is_truncated)
