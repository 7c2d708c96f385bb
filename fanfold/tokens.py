"""The operator's token: FANFOLD_API_TOKEN, or one that was generated once into the home."""

import os
import re
import secrets
import tempfile
from contextlib import suppress
from pathlib import Path

from fanfold.errors import ConfigError
from fanfold.settings import Settings

TOKEN_VARIABLE = "FANFOLD_API_TOKEN"

_FIT_FOR_A_HEADER = re.compile(r"[!-~]+")


def token_file(settings: Settings) -> Path | None:
    """None where the environment has the token."""
    return None if os.environ.get(TOKEN_VARIABLE) else settings.home / "api-token"


def api_token(settings: Settings, create: bool) -> str:
    path = token_file(settings)
    token = (_read(path, create) if path else os.environ[TOKEN_VARIABLE]).strip()
    if not _FIT_FOR_A_HEADER.fullmatch(token):
        raise ConfigError(
            f"{path or TOKEN_VARIABLE} holds no token: that is ASCII text without spaces."
        )
    return token


def _read(path: Path, create: bool) -> str:
    try:
        if create and not path.exists():
            _generate(path)
        return path.read_text(errors="replace")
    except OSError as error:
        raise ConfigError(
            f"Cannot read the API token in {path}: {error.strerror}. "
            f"Start `fanfold serve` with this home, or set {TOKEN_VARIABLE}."
        ) from None


def _generate(path: Path) -> None:
    """Linked into place once it is whole: of two processes that start at once, one wins."""
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:  # private to its owner
        draft.write(secrets.token_hex(32) + "\n")
        draft.flush()
        os.fsync(draft.fileno())
        with suppress(FileExistsError):
            os.link(draft.name, path)
