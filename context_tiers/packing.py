"""Cuts long things into pieces whose boundaries stay put when something elsewhere changes.

Filling pieces from left to right would move every later boundary after an edit, and all their
answers would be paid for again. Here each boundary has a rank that depends only on what follows
it, and neighbours are joined in order of rank for as long as they fit.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence

from semantic_text_splitter import TextSplitter

from fanfold import ids
from fanfold.artifacts import Artifact

Count = Callable[[str], int]

_AFTER_LINE_OR_SENTENCE = re.compile(r"(?<=\n)(?!\n)|(?<=[.!?] )|(?<=[。！？])")  # noqa: RUF001
_FILE_AND_ROW = re.compile(r".*:\d+")


def pack(sizes: Sequence[int], marks: Sequence[str], room: float) -> list[range]:
    """Runs of neighbours that fit `room`. Something too large for it is a run by itself."""
    end_of = list(range(len(sizes)))  # by a run's start
    start_of = list(range(len(sizes)))  # by a run's end
    size_of = list(sizes)  # by a run's start
    for right in sorted(range(1, len(sizes)), key=marks.__getitem__):
        left = start_of[right - 1]
        if size_of[left] + size_of[right] <= room:
            size_of[left] += size_of[right]
            end_of[left] = end_of[right]
            start_of[end_of[right]] = left
    runs: list[range] = []
    while (start := runs[-1].stop if runs else 0) < len(sizes):
        runs.append(range(start, end_of[start] + 1))
    return runs


def marks_of(docs: Sequence[Artifact]) -> list[str]:
    """By key where the user gave one, which survives an edit; else by content, which survives
    the insertion of a row."""
    uses = Counter(doc.key for doc in docs)

    def identity(doc: Artifact) -> str:
        is_own_key = doc.key and ("id" in doc.fields or not _FILE_AND_ROW.fullmatch(doc.key))
        if doc.key and is_own_key and uses[doc.key] == 1:
            return doc.key
        return doc.text or str(doc.fields)

    return [ids.place(identity(doc)) for doc in docs]


def cut_stably(text: str, room: int, count: Count) -> list[str]:
    """Pieces that join up to `text`, cut between lines or sentences where it has them."""
    parts: list[str] = []
    sizes: list[int] = []
    for sentence in filter(None, _AFTER_LINE_OR_SENTENCE.split(text)):
        size = count(sentence)
        smaller = [sentence] if size <= room else cut_evenly(sentence, room, count)
        parts += smaller
        sizes += [size] if size <= room else map(count, smaller)
    # A cut between lines is better than one within a line, so those are joined last.
    marks = [
        f"{before.endswith(chr(10)):d}{ids.place(part)}"
        for before, part in zip(["", *parts], parts, strict=False)
    ]
    return ["".join(parts[run.start : run.stop]) for run in pack(sizes, marks, room)]


def cut_evenly(text: str, room: int, count: Count) -> list[str]:
    """Pieces that join up to `text`, each as full as its paragraphs, sentences and words allow."""
    return TextSplitter.from_callback(count, room, trim=False).chunks(text)
