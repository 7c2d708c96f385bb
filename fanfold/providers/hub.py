"""Finds a model's files: in a folder, in Hugging Face's cache, or failing those on its hub."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx2
from huggingface_hub import hf_hub_download, try_to_load_from_cache
from huggingface_hub.errors import (
    HFValidationError,
    RemoteEntryNotFoundError,
    RepositoryNotFoundError,
)
from huggingface_hub.utils import logging as hub_logging
from huggingface_hub.utils.tqdm import tqdm

from fanfold.errors import ConfigError, ServiceError

_BAR_FROM_BYTES = 10_000_000
_LOG_REFRESH_SECONDS = 10


def is_folder(source: str) -> bool:
    """The configuration makes every folder's path absolute; anything else names a repository."""
    return Path(source).is_absolute()


def model_file(source: str, filename: str) -> Path:
    """Blocks while it downloads. A file that is already here costs no request."""
    if is_folder(source):
        path = Path(source, filename)
        if not path.is_file():
            raise ConfigError(f"{path}: no such file. Check the folder that the model names.")
        return path
    try:
        cached = try_to_load_from_cache(source, filename)
        if isinstance(cached, str):
            return Path(cached)
        with _without_warnings():
            return Path(hf_hub_download(source, filename, tqdm_class=_DownloadBar))
    except (HFValidationError, RepositoryNotFoundError):
        raise ConfigError(
            f'Hugging Face has no public model "{source}". Check the name, set HF_TOKEN if the '
            'model is private, or give a folder as "./FOLDER".'
        ) from None
    except RemoteEntryNotFoundError:
        raise ConfigError(f'"{source}" has no {filename}. Choose a model that does.') from None
    except (OSError, RuntimeError, httpx2.HTTPError) as error:
        cause = str(error.__cause__ or error).partition("\n")[0].rstrip(".")
        raise ServiceError(
            f'Could not download "{source}" from Hugging Face: {cause}. It is needed only once: '
            "try again with a connection, or configure a folder that holds its files."
        ) from error


class _DownloadBar(tqdm):
    """Shows for large files only, and in a log too, where a silent minute looks like a hang."""

    def __init__(self, *args: Any, **options: Any) -> None:
        options["disable"] = (options.get("total") or 0) < _BAR_FROM_BYTES
        options["desc"] = "Downloading the model (once)"
        if not sys.stderr.isatty():
            options["mininterval"] = _LOG_REFRESH_SECONDS
        super().__init__(*args, **options)  # type: ignore[no-untyped-call]


@contextmanager
def _without_warnings() -> Iterator[None]:
    """The hub advertises its accounts and reports every retry; a failure is reported anyway."""
    verbosity = hub_logging.get_verbosity()
    hub_logging.set_verbosity(logging.ERROR)
    try:
        yield
    finally:
        hub_logging.set_verbosity(verbosity)
