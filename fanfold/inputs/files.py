"""Lists the files of one input, each under the name that its keys are made from."""

import logging
import os
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from fanfold.errors import InputError
from fanfold.text import storable_text

logger = logging.getLogger(__name__)

_HIDDEN_PREFIXES = (".", "~$")  # The second marks the lock file of an open Office document.
_SYSTEM_CLUTTER = {"thumbs.db", "desktop.ini", "__macosx"}
_PICTURE_SUFFIXES = {".png", ".jpg", ".jpeg", ".gif", ".svg", ".webp", ".bmp", ".ico"}
_FILES_NAMED_IN_A_MESSAGE = 5


def list_files(paths: Sequence[Path], suffixes: Collection[str]) -> list[tuple[Path, str]]:
    _require_distinct(paths)
    files: list[tuple[Path, str]] = []
    for path in paths:
        if path.is_dir():
            found = _without_pictures(list(_walk(path, ancestors=frozenset())))
            files += [(file, file.relative_to(path).as_posix()) for file in found]
        elif path.exists():
            files.append((path, path.name))
        else:
            raise InputError(f"{path}: no such file or folder. Check the path.")
    _require_readable([file for file, _ in files], suffixes)
    return [(file, storable_text(name)) for file, name in _with_distinct_names(files)]


def _require_distinct(paths: Sequence[Path]) -> None:
    given = Counter(_absolute(path) for path in paths)
    for path in paths:
        absolute = _absolute(path)
        if given[absolute] > 1 or any(parent in given for parent in absolute.parents):
            raise InputError(
                f"{path} is given twice, by name or as part of a folder. Give it only once."
            )


def _walk(folder: Path, ancestors: frozenset[Path]) -> Iterator[Path]:
    real_folder = folder.resolve()
    if real_folder in ancestors:
        return  # A link back to a folder that is being read.
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.name.startswith(_HIDDEN_PREFIXES) or entry.name.lower() in _SYSTEM_CLUTTER:
            continue
        if entry.is_dir():
            yield from _walk(entry, ancestors | {real_folder})
        else:
            yield entry


def _without_pictures(files: list[Path]) -> list[Path]:
    if pictures := [file for file in files if file.suffix.lower() in _PICTURE_SUFFIXES]:
        logger.warning("Pictures are not read: %s.", _some_of(pictures))
    return [file for file in files if file.suffix.lower() not in _PICTURE_SUFFIXES]


def _require_readable(files: list[Path], suffixes: Collection[str]) -> None:
    if unsupported := [file for file in files if file.suffix.lower() not in suffixes]:
        raise InputError(
            f"{_some_of(unsupported)}: not a supported kind of file. Convert or rename to one of "
            f"{', '.join(suffixes)}, or leave out of the input."
        )
    if irregular := [file for file in files if not file.is_file()]:
        raise InputError(
            f"{_some_of(irregular)}: a broken link, a pipe or a device. Give a regular file."
        )


def _with_distinct_names(files: list[tuple[Path, str]]) -> list[tuple[Path, str]]:
    """Tell `may/reviews.csv` from `june/reviews.csv` by naming files from their common folder."""
    if len({name for _, name in files}) == len(files):
        return files
    common = os.path.commonpath([_absolute(file) for file, _ in files])
    return [(file, _absolute(file).relative_to(common).as_posix()) for file, _ in files]


def _absolute(path: Path) -> Path:
    # Not `resolve`: a link keeps the name that the user knows it by.
    return Path(os.path.normpath(path.absolute()))


def _some_of(files: list[Path]) -> str:
    named = ", ".join(map(str, files[:_FILES_NAMED_IN_A_MESSAGE]))
    others = len(files) - _FILES_NAMED_IN_A_MESSAGE
    return f"{named} and {others:,} more" if others > 0 else named
