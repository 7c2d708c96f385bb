"""Turns the command's arguments into a request for a run."""

import os
import re
from collections.abc import Collection, Iterator
from functools import partial
from itertools import chain
from pathlib import Path

from fanfold.errors import UsageError
from fanfold.inputs import Row, read_input
from fanfold.recipes.checking import DEFAULT_INPUT
from fanfold.recipes.loading import read_recipe
from fanfold.submission import RunRequest
from fanfold.text import storable_text

_NAMED_INPUT = re.compile(r"([^=/\\]+)=(.+)", re.DOTALL)


def build(
    recipe: Path,
    inputs: list[str] | None,
    models: list[str] | None,
    params: list[str] | None,
    text_field: str | None,
    encoding: str | None,
    no_cache: bool,
    batch: bool,
) -> RunRequest:
    def read(paths: list[Path], spellings: Collection[str]) -> Iterator[Row]:
        return read_input(paths, text_field=text_field, spellings=spellings, encoding=encoding)

    return RunRequest(
        read_recipe(recipe),
        {name: partial(read, paths) for name, paths in _paths_by_name(inputs or []).items()},
        [storable_text(model) for model in models or []],
        dict(map(_param, params or [])),
        not no_cache,
        batch,
    )


def check_output_spares_sources(output: Path, recipe: Path, inputs: list[str] | None) -> None:
    target = Path(os.path.realpath(output))
    for source in (recipe, *chain.from_iterable(_paths_by_name(inputs or []).values())):
        if target == Path(os.path.realpath(source)):
            raise UsageError(f"--output would overwrite {source}. Give it another name.")
        if target.is_relative_to(os.path.realpath(source)):
            raise UsageError(
                f"--output is inside the input folder {source}, where the next run would read "
                "it as documents. Put it elsewhere."
            )


def _paths_by_name(arguments: list[str]) -> dict[str, list[Path]]:
    paths: dict[str, list[Path]] = {}
    for argument in arguments:
        if not argument:
            raise UsageError("--input is empty. Give it a file or a folder.")
        named = None if _exists(argument) else _NAMED_INPUT.fullmatch(argument)
        name, path = named.groups() if named else (DEFAULT_INPUT, argument)
        paths.setdefault(storable_text(name), []).append(Path(path).expanduser())
    return paths


def _exists(path: str) -> bool:
    try:
        return Path(path).exists()
    except OSError:  # such as a name too long; the reader reports it
        return False


def _param(argument: str) -> tuple[str, str]:
    key, equals, value = storable_text(argument).partition("=")
    if not key or not equals:
        raise UsageError(f'--param "{argument}" should look like KEY=VALUE.')
    return key, value
