"""Turns the body of a request for a run into a checked spec and spooled inputs."""

import tempfile
import threading
from collections.abc import AsyncIterator, Collection, Iterable, Iterator
from contextlib import asynccontextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from pydantic import Discriminator, Field, SkipValidation, Tag
from starlette.concurrency import run_in_threadpool

from api.http.auth import is_id, not_found
from api.http.backend import Backend
from api.http.bodies import Body
from api.http.errors import ApiError
from api.http.messages import messages_for_the_caller
from api.http.submitting import Work
from fanfold.config import LOCAL, Config
from fanfold.errors import ConfigError
from fanfold.inputs import Row, read_input, read_records
from fanfold.providers import missing_key
from fanfold.recipes.checking import model_names
from fanfold.recipes.faults import quoted, suggestion
from fanfold.recipes.loading import Draft, draft_recipe, parse_recipe
from fanfold.recipes.models import Name, Recipe
from fanfold.runs import RunSpec
from fanfold.store import uploads
from fanfold.store.spool import Spool
from fanfold.submission import RowReader, RunRequest, specify

MAX_INPUTS = 100
MAX_MODELS = 100

_PDFIUM = threading.Lock()  # it crashes if two threads are in it, even for different files


class UploadedInput(Body):
    upload_id: str
    text_field: Name | None = None
    encoding: Name | None = None


Input = Annotated[
    Annotated[list[Any], Tag("rows")] | Annotated[UploadedInput, Tag("upload")],
    Discriminator(lambda given: "upload" if isinstance(given, dict) else "rows"),
]


class NewRun(Work):
    recipe: SkipValidation[Recipe | str]  # `draft_recipe` words its faults better
    inputs: Annotated[dict[Name, Input], Field(min_length=1, max_length=MAX_INPUTS)]
    models: list[Name] = Field(default_factory=list, min_length=1, max_length=MAX_MODELS)
    params: dict[str, Any] = Field(default_factory=dict)
    cache: bool = True
    batch: bool = False
    text_field: Name | None = None


@dataclass(frozen=True)
class Specified:
    spec: RunSpec
    inputs: Spool
    warnings: list[str]


@dataclass(frozen=True)
class Requested:
    request: RunRequest
    folder: str
    """Holds its uploads."""


@asynccontextmanager
async def specified(body: NewRun, project_id: str, backend: Backend) -> AsyncIterator[Specified]:
    async with requested(body, project_id, backend, needs_keys=backend.hosts_executors) as run:
        with tempfile.TemporaryFile(dir=run.folder) as spool_file:
            yield await run_in_threadpool(_specify, run, backend.config, Spool(spool_file))


@asynccontextmanager
async def requested(
    body: NewRun, project_id: str, backend: Backend, *, needs_keys: bool
) -> AsyncIterator[Requested]:
    inline_rows = sum(len(given) for given in body.inputs.values() if isinstance(given, list))
    if inline_rows > backend.limits.max_inline_rows:
        raise _too_many_rows(backend.limits.max_inline_rows, "Send a file to /api/uploads.")
    draft = await run_in_threadpool(_draft, body.recipe)
    named = sorted(model_names(draft.recipe)) if draft.recipe else []
    require_usable_models([*body.models, *named], backend, needs_keys)
    # In the home, because the system's temporary folder is often in memory.
    with tempfile.TemporaryDirectory(prefix="request-", dir=backend.settings.home) as folder:
        readers: dict[str, RowReader] = {}
        for number, (name, given) in enumerate(body.inputs.items()):
            if isinstance(given, list):
                readers[name] = partial(_read_rows, given, name, body.text_field)
            else:
                path = await _fetch(given.upload_id, project_id, Path(folder, str(number)), backend)
                text_field = given.text_field or body.text_field
                max_rows = backend.limits.max_upload_rows
                readers[name] = partial(_read_file, path, text_field, given.encoding, max_rows)
        request = RunRequest(draft, readers, body.models, body.params, body.cache, body.batch)
        yield Requested(request, folder)


def _draft(recipe: object) -> Draft:
    return (
        parse_recipe(recipe, "recipe")
        if isinstance(recipe, str)
        else draft_recipe(recipe, "recipe")
    )


def require_usable_models(names: Iterable[str], backend: Backend, needs_keys: bool) -> None:
    allowed = {*backend.config.models, LOCAL}
    for name in names:
        if name not in allowed:
            message = f"No model {quoted(name)} is configured. {suggestion(name, allowed)}"
            raise ApiError(422, "unknown_model", message, {"models": sorted(allowed)})
        if needs_keys and (variable := missing_key(backend.config.model(name))):
            raise ConfigError(
                f"Model {quoted(name)} needs a key. Set {variable} where `fanfold serve` starts."
            )


async def _fetch(upload_id: str, project_id: str, folder: Path, backend: Backend) -> Path:
    """Under the user's name for it, which the readers make keys from and choose a format by."""
    upload = await uploads.find(backend.db, project_id, upload_id) if is_id(upload_id) else None
    if upload is None:
        raise not_found("upload", upload_id)
    folder.mkdir()
    with (folder / upload.filename).open("wb") as file:
        async for chunk in uploads.read(backend.db, upload):
            await run_in_threadpool(file.write, chunk)
    return folder / upload.filename


def _read_rows(
    rows: list[Any], name: str, text_field: str | None, spellings: Collection[str]
) -> Iterator[Row]:
    return read_records(rows, name=name, text_field=text_field, spellings=spellings)


def _read_file(
    path: Path,
    text_field: str | None,
    encoding: str | None,
    max_rows: int,
    spellings: Collection[str],
) -> Iterator[Row]:
    with _PDFIUM if path.suffix.lower() == ".pdf" else nullcontext():
        rows = read_input([path], text_field=text_field, spellings=spellings, encoding=encoding)
        for number, row in enumerate(rows, start=1):
            if number > max_rows:
                raise _too_many_rows(max_rows, f"Split {path.name} over several runs.")
            yield row


def _specify(run: Requested, config: Config, spool: Spool) -> Specified:
    with messages_for_the_caller(run.folder) as warnings:
        spec = specify(run.request, config, spool.add)
    return Specified(spec, spool, warnings)


def _too_many_rows(max_rows: int, advice: str) -> ApiError:
    message = f"There are more rows than the limit of {max_rows:,}. {advice}"
    return ApiError(413, "too_large", message, {"max_rows": max_rows})
