"""Tokenizes documents, which may be huge and may quote a model's special tokens."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fanfold.errors import ConfigError
from fanfold.text import storable_text

# Tokenizers take more than linear time, or overflow their stack, on one very long word.
SLICE_CHARACTERS = 16_000


def slices(text: str) -> Iterator[str]:
    """Cut before a space where there is one, since a token seldom reaches across that."""
    start = 0
    while len(text) - start > SLICE_CHARACTERS:
        limit = start + SLICE_CHARACTERS
        space = text.rfind(" ", start + SLICE_CHARACTERS // 2, limit)
        end = space if space > 0 else limit
        yield text[start:end]
        start = end
    yield text[start:]


class PlainTokenizer:
    """A Hugging Face tokenizer that adds nothing, cuts nothing and takes `</s>` for plain text."""

    def __init__(self, path: Path) -> None:
        from tokenizers import Tokenizer

        try:
            definition = json.loads(path.read_bytes())
            self._special_ids = _disarm_special_tokens(definition)
            self._tokenizer = Tokenizer.from_str(json.dumps(definition)).compile()
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            raise ConfigError(f"{path}: not a usable tokenizer ({error}). Replace it.") from error

    def encode(self, text: str) -> list[int]:
        return [token for piece in slices(text) for token in self._encode(piece)]

    def count(self, text: str) -> int:
        return sum(len(self._encode(piece)) for piece in slices(text))

    def decode(self, ids: list[int]) -> str:
        return self._tokenizer.decode([token for token in ids if token not in self._special_ids])

    def _encode(self, piece: str) -> list[int]:
        return self._tokenizer.encode(
            storable_text(piece),
            add_special_tokens=False,
            encode_special_tokens=True,
            padding=None,
            truncation=None,
        ).ids


def _disarm_special_tokens(definition: dict[str, Any]) -> set[int]:
    """Returns their ids.

    A Unigram vocabulary such as T5's also lists its special tokens as ordinary pieces, with the
    best score of all, so `encode_special_tokens` alone still reads "</s>" as the end of the text.
    """
    added = definition.get("added_tokens") or []
    special_ids = {token["id"] for token in added if token.get("special")}
    vocabulary = definition["model"].get("vocab")
    if isinstance(vocabulary, list):
        for token in special_ids:
            if token < len(vocabulary):
                vocabulary[token][0] += "\0"  # which no storable text holds
    return special_ids
