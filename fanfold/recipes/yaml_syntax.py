"""Reads YAML as JSON values.

PyYAML's own loaders follow YAML 1.1, where `enum: [yes, no]` holds two booleans and `12:30` is
750, and they let a repeated key win unseen. So values are built here, from its parser's events.
"""

import re
from collections.abc import Iterator
from typing import Any

import yaml

from fanfold.recipes.syntax import (
    MAX_DEPTH,
    MAX_VALUES,
    TOO_DEEP,
    TOO_LARGE,
    Parsed,
    SyntaxFault,
    repeated_key,
)

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,17})")
_DECIMAL = re.compile(r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?")
_TEXT_TAG = "tag:yaml.org,2002:str"
_QUOTING = 'Text that holds ": " or starts with "{" goes in quotes, or in a "|" block.'


def parse_yaml(text: str) -> Parsed:
    parser = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    try:
        return _Builder(yaml.parse(text, parser)).build()
    except yaml.MarkedYAMLError as error:
        cause = " ".join(filter(None, [error.problem, error.context]))
        if "nesting depth" in cause:  # the parser reads ahead, and can reach its own limit first
            raise _fault(error.problem_mark, TOO_DEEP) from error
        message = f"{cause}. Check the indentation, which takes no tabs. {_QUOTING}"
        raise _fault(error.problem_mark, message) from error
    except yaml.reader.ReaderError as error:
        offset = text.find(chr(error.character))
        message = f"YAML cannot hold the character U+{error.character:04X}. Remove it."
        raise SyntaxFault.at(text, max(offset, 0), message) from error


def _fault(mark: Any, message: str) -> SyntaxFault:
    return SyntaxFault(message, mark.line + 1, mark.column + 1) if mark else SyntaxFault(message)


def _scalar(event: yaml.ScalarEvent) -> object:
    text: str = event.value
    if event.style or event.tag:
        return text
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _DECIMAL.fullmatch(text) else _WORDS.get(text.lower(), text)


class _Builder:
    def __init__(self, events: Iterator[Any]) -> None:
        self._events = events
        self._anchors: dict[str, object] = {}
        self._repeated_keys: list[SyntaxFault] = []
        self._merged_keys = 0

    def build(self) -> Parsed:
        document = None
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, depth=0)
                if document is None:
                    document = value
                elif value is not None:
                    message = "a second document starts here. Keep one recipe in a file."
                    raise _fault(event.start_mark, message)
        return Parsed(document, self._repeated_keys)

    def _value(self, event: Any, depth: int) -> object:
        if depth > MAX_DEPTH:
            raise _fault(event.start_mark, TOO_DEEP)
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                message = f"no finished &{event.anchor} comes before this alias. Is it text?"
                raise _fault(event.start_mark, f"{message} Then put it in quotes.")
            return self._anchors[event.anchor]
        if event.tag not in (None, _TEXT_TAG):
            message = 'a recipe takes no YAML tags. Text that starts with "!" goes in quotes.'
            raise _fault(event.start_mark, message)
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = [self._value(item, depth + 1) for item in self._until_end()]
        else:
            value = self._mapping(depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value
        return value

    def _until_end(self) -> Iterator[Any]:
        while not isinstance(event := next(self._events), yaml.CollectionEndEvent):
            yield event

    def _mapping(self, depth: int) -> dict[str, object]:
        own: dict[str, object] = {}
        merged: dict[str, object] = {}
        for key in self._until_end():
            if not isinstance(key, yaml.ScalarEvent):
                raise _fault(key.start_mark, f"a field's name belongs here. {_QUOTING}")
            value = self._value(next(self._events), depth)
            if key.value == "<<" and not key.style:
                self._merge(value, merged, key.start_mark)
                continue
            if key.value in own:
                self._repeated_keys.append(_fault(key.start_mark, repeated_key(key.value)))
            own[key.value] = value
        return merged | own

    def _merge(self, value: object, merged: dict[str, object], mark: Any) -> None:
        for mapping in value if isinstance(value, list) else [value]:
            if not isinstance(mapping, dict):
                raise _fault(mark, '"<<" merges only mappings. Give it an alias of one.')
            self._merged_keys += 1 + len(mapping)
            if self._merged_keys > MAX_VALUES:
                raise _fault(mark, TOO_LARGE)
            for name, item in mapping.items():
                merged.setdefault(name, item)
