"""Submissions. Each has an Idempotency-Key, so that repeating it starts nothing twice."""

import secrets
import string
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from typing import IO, Any, Literal, TypedDict
from urllib.parse import quote

import orjson
from pydantic import BaseModel

from fanfold.client.errors import ClientError
from fanfold.client.exchanges import BULK_SECONDS, Exchange, Request, ask
from fanfold.client.files import open_input, read_recipe
from fanfold.client.values import Submission, Upload
from fanfold.recipes.checking import DEFAULT_INPUT

RecipeSource = Mapping[str, Any] | str | PathLike[str]
Input = Iterable[Mapping[str, Any]] | str | PathLike[str]
Inputs = Mapping[str, Input] | Input

_FIT_FOR_A_HEADER = string.punctuation.replace("%", "")


class JobOptions(TypedDict, total=False):
    project_id: str | None
    priority: Literal["interactive", "background"] | None
    idempotency_key: str | None


class RunOptions(JobOptions, total=False):
    models: Sequence[str] | None
    params: Mapping[str, Any] | None
    cache: bool
    batch: bool
    max_cost: float | None
    text_field: str | None
    encoding: str | None


class NewRun:
    """Making one reads files, which the async client does in a thread."""

    def __init__(self, recipe: RecipeSource, inputs: Inputs, options: RunOptions) -> None:
        self._options = options.copy()
        self._encoding = self._options.pop("encoding", None)
        self._recipe = read_recipe(_path(recipe)) if isinstance(recipe, str | PathLike) else recipe
        self._inputs: dict[str, Any] = {}
        self._files: dict[str, tuple[str, IO[bytes]]] = {}
        named = inputs if isinstance(inputs, Mapping) else {DEFAULT_INPUT: inputs}
        with ExitStack() as files:
            for name, given in named.items():
                if isinstance(given, str | PathLike):
                    text_field = options.get("text_field")
                    self._files[name] = open_input(_path(given), text_field, self._encoding)
                    files.enter_context(self._files[name][1])
                self._inputs[name] = given if isinstance(given, str | PathLike) else list(given)
            self._open_files = files.pop_all()

    def submit(self, patience: float) -> Exchange[Submission]:
        project_id = self._options.get("project_id")
        params = {"project_id": project_id} if project_id else {}
        with self._open_files:
            for name, file in self._files.items():
                options = {"files": {"file": file}, "params": params}
                request = Request("POST", "/api/uploads", options, BULK_SECONDS)
                upload = yield from ask(request, Upload, patience)
                # A folder's files were decoded here already.
                encoding = None if _path(self._inputs[name]).is_dir() else self._encoding
                self._inputs[name] = {"upload_id": upload.id, "encoding": encoding}
        body = {"recipe": self._recipe, "inputs": self._inputs}
        return (yield from _submit("/api/runs", body, self._options, patience))


def submit_job(
    type: str, payload: Any, options: JobOptions, patience: float
) -> Exchange[Submission]:
    body = {"type": type, "payload": {} if payload is None else payload}
    return _submit("/api/jobs", body, options, patience)


def _submit(
    path: str, body: dict[str, Any], options: JobOptions, patience: float
) -> Exchange[Submission]:
    given = {name: value for name, value in options.items() if value is not None}
    key = str(given.pop("idempotency_key", "")) or secrets.token_hex(16)
    headers = {
        "Content-Type": "application/json",
        "Idempotency-Key": quote(key, safe=_FIT_FOR_A_HEADER),
    }
    try:
        content = orjson.dumps(body | given, _plain, orjson.OPT_SERIALIZE_NUMPY)
    except orjson.JSONEncodeError as error:
        raise ClientError("invalid_request", f"The request is not JSON: {error}.") from error
    request = Request("POST", path, {"content": content, "headers": headers}, BULK_SECONDS)
    return ask(request, Submission, patience)


def _plain(value: object) -> Any:
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", by_alias=True)
    if isinstance(value, Mapping):
        return dict(value)
    raise TypeError


def _path(given: str | PathLike[str]) -> Path:
    if given == "":  # it would be read as the working folder, and all of that uploaded
        raise ClientError("invalid_input", "A path is empty. Name a file or a folder.")
    return Path(given).expanduser()
