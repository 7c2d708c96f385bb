"""The agent's tools for changing the session's documents. They only say what is to be stored."""

import asyncio
import difflib
from typing import Annotated, NamedTuple

from pydantic import AfterValidator, Field

from executors.sessions.reading_tools import Arguments, Text, desk_of, find_document, find_text
from fanfold import ids
from fanfold.artifacts import Artifact
from fanfold.errors import InputError, NotFoundError
from fanfold.job_types.tools import ToolContext, tool
from fanfold.recipes.faults import quoted
from fanfold.store.sessions.documents import Document

MAX_DOCUMENT_CHARACTERS = 1_000_000
MAX_COMPARED_LINES = 5000
"""Comparing is quadratic. Past this, a diff is one hunk from the first change to the last."""


def _printable(name: str) -> str:
    if not name.isprintable():
        raise ValueError("a name is one line of printable characters")
    return name


DocumentName = Annotated[str, Field(min_length=1, max_length=200), AfterValidator(_printable)]


class Change(NamedTuple):
    document: Document
    content: Artifact
    diff: str


class Writing(Arguments):
    name: DocumentName
    text: Text = ""
    copy_of: Text = ""


class Edit(Arguments):
    name: DocumentName
    old: Text
    new: Text


@tool("write_document")
async def write_document(context: ToolContext, wanted: Writing) -> Change | str:
    """Create or replace a document with `text`, or with the artifact whose id is `copy_of`."""
    if bool(wanted.text) == bool(wanted.copy_of):
        raise InputError("Give either text or copy_of.")
    if wanted.text:
        return await _change(context, wanted.name, wanted.text, [])
    source_id, text = await find_text(desk_of(context), wanted.copy_of)
    return await _change(context, wanted.name, text, [source_id])


@tool("edit_document")
async def edit_document(context: ToolContext, wanted: Edit) -> Change | str:
    """Replace `old`, which must occur exactly once in the document, by `new`."""
    if not await find_document(desk_of(context), wanted.name):
        raise NotFoundError(f"There is no document {quoted(wanted.name)}.")
    _, text = await find_text(desk_of(context), wanted.name)
    if (times := text.count(wanted.old)) != 1:
        raise InputError(f"`old` occurs {times} times in the document, and must occur once.")
    return await _change(context, wanted.name, text.replace(wanted.old, wanted.new), [])


def unified_diff(name: str, before: str, after: str) -> str:
    old, new = before.splitlines(keepends=True), after.splitlines(keepends=True)
    if max(len(old), len(new)) <= MAX_COMPARED_LINES:
        lines = list(difflib.unified_diff(old, new, f"a/{name}", f"b/{name}"))
    else:
        lines = [f"--- a/{name}\n", f"+++ b/{name}\n", *_one_hunk(old, new)]
    return "".join(
        line if line.endswith("\n") else f"{line}\n\\ No newline at end of file\n" for line in lines
    )


def _one_hunk(old: list[str], new: list[str]) -> list[str]:
    def shared(first: list[str], second: list[str]) -> int:
        differing = (n for n, (a, b) in enumerate(zip(first, second, strict=False)) if a != b)
        return next(differing, min(len(first), len(second)))

    start = shared(old, new)
    end = shared(old[start:][::-1], new[start:][::-1])
    gone, come = old[start : len(old) - end], new[start : len(new) - end]
    header = f"@@ -{start + bool(gone)},{len(gone)} +{start + bool(come)},{len(come)} @@\n"
    return [header, *(f"-{line}" for line in gone), *(f"+{line}" for line in come)]


async def _change(context: ToolContext, name: str, text: str, sources: list[str]) -> Change | str:
    if len(text) > MAX_DOCUMENT_CHARACTERS:
        raise InputError(f"A document can have {MAX_DOCUMENT_CHARACTERS:,} characters.")
    desk, before = desk_of(context), ""
    if earlier := await find_document(desk, name):
        _, before = await find_text(desk, name)
        sources = [earlier.artifact_id, *sources]
    if text == before:
        return "Nothing changed."
    id = ids.id_beneath(context.session_id, context.id)
    return Change(
        Document(name=name, version=earlier.version + 1 if earlier else 1, artifact_id=id),
        Artifact(id, name, text, source_ids=sources, weight=max(len(text), 1)),
        await asyncio.to_thread(unified_diff, name, before, text),
    )
