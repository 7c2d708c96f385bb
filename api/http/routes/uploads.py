"""Files for runs to read. They go to Postgres as they arrive."""

import asyncio
from contextlib import suppress
from pathlib import Path
from typing import Annotated

from fastapi import APIRouter, Query, Request

from api.http.auth import CallerDep, project_for_work
from api.http.backend import BackendDep
from api.http.bodies import limited_stream, media_type
from api.http.errors import answers
from api.http.multipart import FormFile
from fanfold.errors import InputError, ServiceError
from fanfold.inputs.reading import SUFFIXES
from fanfold.store import uploads
from fanfold.store.database import Database
from fanfold.store.uploads import Upload
from fanfold.text import storable_text

router = APIRouter(prefix="/api/uploads", tags=["uploads"])

MAX_FILENAME_BYTES = 255
SWEEP_SECONDS = 60

_FILE = {"type": "string", "format": "binary"}
_FORM = {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}
_BODY = {"multipart/form-data": {"schema": _FORM}, "application/octet-stream": {"schema": _FILE}}


class UploadAccepted(Upload):
    upload_id: str
    """The same as `id`, under the name that a run's input has for it."""


@router.post(
    "",
    status_code=201,
    responses=answers(413),
    openapi_extra={"requestBody": {"required": True, "content": _BODY}},
)
async def create_upload(
    request: Request,
    backend: BackendDep,
    caller: CallerDep,
    filename: Annotated[str, Query(description="Its ending names the format.")] = "",
    project_id: str | None = None,
) -> UploadAccepted:
    """A form with the one field `file`; or the file as the whole body, with `filename`."""
    db, limits = backend.db, backend.limits
    project_id = await project_for_work(project_id, backend, caller)
    content = limited_stream(request, limits.max_upload_bytes, "Split the file.")
    if media_type(request) == "multipart/form-data":
        form = FormFile(request.headers["content-type"], content)
        filename, content = filename or await form.filename(), form.content()
    upload_id = await uploads.begin(db, project_id, _plain_name(filename), limits.upload_hours)
    try:
        upload = await uploads.fill(db, upload_id, content)
    except Exception:
        await uploads.delete(db, upload_id)
        raise
    return UploadAccepted(**upload.model_dump(), upload_id=upload.id)


async def keep_sweeping(db: Database) -> None:
    """Until cancelled, delete the uploads whose time is up."""
    while True:
        with suppress(ServiceError):
            await uploads.delete_expired(db)
        await asyncio.sleep(SWEEP_SECONDS)


def _plain_name(filename: str) -> str:
    """Without the folders that some clients send: a scratch file will have this name."""
    name = storable_text(filename).replace("\\", "/").rpartition("/")[2].strip()
    if not name.strip(".") or len(name.encode()) > MAX_FILENAME_BYTES:
        raise InputError(
            f"The file needs a name of at most {MAX_FILENAME_BYTES} bytes, whose ending tells its "
            "format. Add one such as ?filename=reviews.csv."
        )
    if Path(name).suffix.lower() not in SUFFIXES:
        raise InputError(f"{name}: not a supported kind of file. Send {', '.join(SUFFIXES)}.")
    return name
