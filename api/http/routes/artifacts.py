"""Inputs and results, one at a time."""

from typing import Annotated

import orjson
from fastapi import APIRouter, Depends, Query, Response
from pydantic import TypeAdapter

from api.http.auth import CallerDep, is_id, not_found, require_visible
from api.http.backend import BackendDep
from api.http.paging import Index, Page, PagingDep
from fanfold.errors import NotFoundError
from fanfold.ids import RUN_ID_LENGTH
from fanfold.job_types.media import MediaResult
from fanfold.providers.media.formats import extension
from fanfold.store import contents, lineage, projects
from fanfold.store.contents import Illustrated
from fanfold.store.database import Database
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
    session_id = artifact_id[:RUN_ID_LENGTH]
    owner = is_id(artifact_id) and await projects.owner_of_session(backend.db, session_id)
    if owner and caller.reaches(owner):
        return artifact_id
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
    responses={200: {"content": {"text/plain": {}, "application/json": {}, "image/*": {}}}},
)
async def get_artifact_content(
    artifact_id: VisibleArtifactId,
    backend: BackendDep,
    image: Annotated[int, Query(ge=1, description="Which, if it has several.")] = 1,
) -> Response:
    """Its image, or else its text. Without either, its data or else its columns, as JSON."""
    if illustrated := await contents.find_illustrated(backend.db, artifact_id):
        return await _image(backend.db, illustrated, image)
    artifact = await get_artifact(artifact_id, backend)
    if artifact.text is not None:
        return Response(artifact.text, media_type="text/plain", headers=_INERT)
    content = artifact.fields if artifact.data is None else artifact.data
    return Response(orjson.dumps(content), media_type="application/json", headers=_INERT)


async def _image(db: Database, result: Illustrated, number: int) -> Response:
    images = MediaResult.model_validate(result.data).images
    if number > len(images):
        raise NotFoundError(f"There is no image {number}: the artifact has {len(images)}.")
    image = images[number - 1]
    content = await contents.read_image(db, result.id, image.sha256)
    if content is None:
        raise not_found("artifact", result.id)
    name = f"{result.id}-{number}.{extension(image.media_type)}"
    headers = _INERT | {"Content-Disposition": f'attachment; filename="{name}"'}
    return Response(content, media_type=image.media_type, headers=headers)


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
