"""Turns a recipe file into plain JSON values, within the limits on size and nesting."""

import codecs
import json
import math
from pathlib import Path
from typing import Any

from fanfold.recipes.json5_syntax import parse_json5
from fanfold.recipes.syntax import (
    MAX_BYTES,
    MAX_DEPTH,
    MAX_VALUES,
    TOO_DEEP,
    TOO_LARGE,
    Parsed,
    SyntaxFault,
)
from fanfold.recipes.yaml_syntax import parse_yaml
from fanfold.text import storable_text


def read_document(path: Path) -> Parsed:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise SyntaxFault(f"cannot read the recipe: {error.strerror}. Check the path.") from error
    return parse_document(content, path.suffix)


def parse_document(content: bytes, suffix: str = "") -> Parsed:
    if len(content) > MAX_BYTES:
        raise SyntaxFault(TOO_LARGE)
    text = _decode(content).replace("\r\n", "\n").replace("\r", "\n")
    # DOS tools end a file with Ctrl-Z.
    text = text.lstrip("\N{BYTE ORDER MARK}").removesuffix("\x1a")
    if not text.strip():
        raise SyntaxFault('the file is empty. A recipe needs "steps".')
    if text.lstrip().startswith("```"):
        raise SyntaxFault("the recipe is inside a Markdown fence. Remove the lines with ```.")
    return parse_json5(text) if _is_json5(suffix.lower(), text) else parse_yaml(text)


def _is_json5(suffix: str, text: str) -> bool:
    if suffix in (".yaml", ".yml"):
        return False
    return suffix in (".json", ".json5") or text.lstrip().startswith(("{", "//", "/*"))


def _decode(content: bytes) -> str:
    encoding = json.detect_encoding(content)  # by the byte-order mark, else by where zeros fall
    if encoding == "utf-8-sig":
        encoding, content = "utf-8", content.removeprefix(codecs.BOM_UTF8)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        # A recipe is too short to tell one code page from another, and a wrong guess would
        # change its prompts unseen.
        before = content[: error.start].decode(encoding, errors="replace")
        message = f"this character is not {encoding.upper()}. Save the file as UTF-8."
        raise SyntaxFault.at(before, len(before), message) from error


def storable_copy(document: object) -> Any:
    """Copy a document, counting a part as often as it appears: YAML aliases share theirs."""
    values = characters = 0

    def copy(value: object, depth: int) -> Any:
        nonlocal values, characters
        values += 1
        characters += len(value) if isinstance(value, str) else 0
        if values > MAX_VALUES or characters > MAX_BYTES:
            raise SyntaxFault(TOO_LARGE)
        if depth > MAX_DEPTH:
            raise SyntaxFault(TOO_DEEP)
        match value:
            case str():
                return storable_text(value)
            case dict():
                return {copy(str(key), depth): copy(item, depth + 1) for key, item in value.items()}
            case list() | tuple():
                return [copy(item, depth + 1) for item in value]
            case float() if not math.isfinite(value):
                return str(value)  # JSON has no such number; as text, its field will refuse it
            case int() if value.bit_length() > 63:
                raise SyntaxFault("a number is too large. Keep whole numbers within 18 digits.")
            case None | int() | float():
                return value
        raise SyntaxFault(f"a recipe holds only JSON values, not a {type(value).__name__}.")

    return copy(document, 0)
