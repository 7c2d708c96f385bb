"""Counts tokens as nearly as possible the way a model does."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from functools import cache
from typing import Protocol

from fanfold.config import ModelSettings
from fanfold.errors import ConfigError, ServiceError
from fanfold.providers.model_settings import openai_vocabulary
from fanfold.providers.tokenizing import PlainTokenizer, slices

VOCABULARY_WAIT_SECONDS = 20.0

Count = Callable[[str], int]

_loading = threading.Lock()


class TokenCounter(Protocol):
    exact: bool
    """It is the model's own vocabulary, or the operator asked for bytes; not a guess."""

    def count(self, text: str) -> int:
        """The text alone, without the tokens that frame a message."""


@dataclass(slots=True)
class _Counter:
    _count: Count
    exact: bool

    def count(self, text: str) -> int:
        return self._count(text)


def token_counter(model: ModelSettings) -> TokenCounter:
    """Blocks while a vocabulary loads, once in each process. Without one it counts bytes."""
    count = _vocabulary(model)
    if isinstance(count, ServiceError):
        return _Counter(_count_bytes, exact=False)
    kind, _, name = model.tokenizer.partition(":")
    return _Counter(count, exact=kind != "tiktoken" or name == openai_vocabulary(model.model))


def counting_warning(model: ModelSettings) -> str | None:
    """What to tell the person, once, if the model's tokens are being counted as bytes."""
    failure = _vocabulary(model)
    if not isinstance(failure, ServiceError):
        return None
    return (
        f'{failure} Until then, model "{model.name}" counts each byte as a token, so prompts '
        "seem longer than they are."
    )


def _vocabulary(model: ModelSettings) -> Count | ServiceError:
    if model.tokenizer == "bytes":
        return _count_bytes
    try:
        with _loading:
            return _load(model.tokenizer)
    except ConfigError as error:
        raise ConfigError(f'Model "{model.name}", tokenizer: {error}') from error


@cache
def _load(tokenizer: str) -> Count | ServiceError:
    """A failure is returned so that it is cached too: a process waits for a download only once."""
    kind, _, name = tokenizer.partition(":")
    try:
        return _load_tiktoken(name) if kind == "tiktoken" else _load_hugging_face(name)
    except ServiceError as error:
        return error


def _load_hugging_face(source: str) -> Count:
    from fanfold.providers.hub import model_file

    return PlainTokenizer(model_file(source, "tokenizer.json")).count


def _load_tiktoken(name: str) -> Count:
    import tiktoken

    loaded: Future[tiktoken.Encoding] = Future()

    def load() -> None:
        try:
            # Even listing the names waits for a lock that a stuck download holds.
            names = tiktoken.list_encoding_names()
            if name not in names:
                raise ConfigError(f'tiktoken has no "{name}". It has {", ".join(names)}.')
            loaded.set_result(tiktoken.get_encoding(name))
        except (ConfigError, OSError, ValueError) as error:
            loaded.set_exception(error)

    # tiktoken downloads with no timeout. A daemon thread can be left waiting; a pool's cannot.
    threading.Thread(target=load, name="tiktoken-vocabulary", daemon=True).start()
    try:
        encoding = loaded.result(VOCABULARY_WAIT_SECONDS)
    except (OSError, ValueError) as error:
        raise ServiceError(
            f'Could not download tiktoken\'s "{name}" ({type(error).__name__}). Try again with a '
            "connection, or set TIKTOKEN_CACHE_DIR to a folder that holds it."
        ) from error
    return lambda text: sum(
        len(encoding.encode(piece, disallowed_special=())) for piece in slices(text)
    )


def _count_bytes(text: str) -> int:
    return len(text) if text.isascii() else len(text.encode(errors="surrogatepass"))
