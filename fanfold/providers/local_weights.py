"""Gets a local model ready, once for all homes: downloads it, converts it and keeps the result."""

import hashlib
import json
import os
import shutil
from pathlib import Path

from filelock import FileLock
from huggingface_hub import cached_assets_path

from fanfold.errors import ConfigError, ServiceError
from fanfold.providers.hub import is_folder, model_file
from fanfold.providers.model_settings import ModelSettings

CHECKPOINT = "model.safetensors"
TOKENIZER = "tokenizer.json"
# Raise it when the conversion changes, so that what an older version left is not loaded.
_CONVERSION_VERSION = 1


def prepare(model: ModelSettings) -> None:
    """Blocks while it works, or while another process does. Later calls return at once."""
    converted_folder(model)


def converted_folder(model: ModelSettings) -> Path:
    try:
        folder = cached_assets_path("fanfold", "local", _cache_name(model.model)) / "int8"
        if not folder.exists():
            with FileLock(folder.with_suffix(".lock")):
                if not folder.exists():
                    _build(model, folder)
    except OSError as error:
        raise ServiceError(
            f'Could not keep the weights of "{model.model}": {error}. '
            "Set HF_HOME to a folder that is writable and has room."
        ) from error
    return folder


def _cache_name(source: str) -> str:
    identity = f"{_CONVERSION_VERSION} {source}"
    if is_folder(source):
        checkpoint = model_file(source, CHECKPOINT).stat()
        identity += f" {checkpoint.st_size} {checkpoint.st_mtime_ns}"
    return f"{Path(source).name}-{hashlib.sha256(identity.encode()).hexdigest()[:12]}"


def _build(model: ModelSettings, folder: Path) -> None:
    """`folder` appears whole or not at all, wherever the process is killed."""
    from safetensors import SafetensorError

    from fanfold.providers.t5_conversion import convert

    draft = folder.with_suffix(".draft")
    shutil.rmtree(draft, ignore_errors=True)
    draft.mkdir()
    try:
        config = json.loads(model_file(model.model, "config.json").read_bytes())
        # Checked before the weights are fetched: another kind of model may be many gigabytes.
        if config["model_type"] != "t5":
            raise ConfigError(
                f'Model "{model.name}": "{model.model}" is not a T5 model, the only kind that '
                'provider "local" runs. Serve it with Ollama or vLLM, and use provider = "openai".'
            )
        shutil.copyfile(model_file(model.model, TOKENIZER), draft / TOKENIZER)
        convert(config, model_file(model.model, CHECKPOINT), draft)
    except (SafetensorError, ValueError, KeyError, TypeError) as error:
        raise ConfigError(
            f'Model "{model.name}": cannot convert "{model.model}" ({error!r}). It needs the '
            f"config.json of a T5 model, and a whole {CHECKPOINT} in float32 or float16."
        ) from error
    for path in draft.iterdir():
        with path.open("rb+") as file:
            os.fsync(file.fileno())
    draft.rename(folder)
