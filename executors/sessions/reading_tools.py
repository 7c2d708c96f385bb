"""The agent's tools for looking at its project."""

from functools import partial
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, NonNegativeInt

from executors.sessions.desk import Desk
from fanfold.errors import InputError, NotFoundError
from fanfold.job_types.tools import ToolContext, tool
from fanfold.recipes.faults import quoted
from fanfold.store.database import patiently
from fanfold.store.sessions import documents
from fanfold.store.sessions.documents import Document
from fanfold.text import storable_text

LISTED = 20
PAGE_CHARACTERS = 20_000
LEAST_PAGE_CHARACTERS = 200
PAGE_SHARE = 0.25
"""Of the window, at one token a character."""

Text = Annotated[str, AfterValidator(storable_text)]


class Arguments(BaseModel):
    model_config = ConfigDict(extra="forbid")


class Listing(Arguments):
    run_id: Text = ""
    after: Text = ""


class Search(Arguments):
    query: Annotated[str, Field(max_length=1000), AfterValidator(storable_text)]
    run_id: Text = ""


class Reading(Arguments):
    id: Text
    offset: NonNegativeInt = 0


def desk_of(context: ToolContext) -> Desk:
    assert isinstance(context._desk, Desk)
    return context._desk


@tool("list_artifacts")
async def list_artifacts(context: ToolContext, wanted: Listing) -> Any:
    """List the session's documents and the project's latest runs, or the artifacts of one run."""
    desk = desk_of(context)
    if not wanted.run_id:
        return {
            "documents": await patiently(partial(documents.latest, desk.db, desk.session_id)),
            "runs": await patiently(partial(desk.library.runs, LISTED)),
        }
    found = await patiently(
        partial(desk.library.artifacts, wanted.run_id, wanted.after, LISTED + 1)
    )
    more = {"for_more_pass_after": found[LISTED - 1]["id"]} if found[LISTED:] else {}
    return {"artifacts": found[:LISTED], **more}


@tool("search_artifacts")
async def search_artifacts(context: ToolContext, wanted: Search) -> Any:
    """Find the project's artifacts that contain all the words of the query."""
    if not (words := wanted.query.split()):
        raise InputError("The query is empty.")
    search = partial(desk_of(context).library.search, words, wanted.run_id or None, LISTED + 1)
    found, gave_up = await patiently(search)
    is_partial = gave_up or len(found) > LISTED
    note = {"note": "There may be more. Add words, or name a run_id."} if is_partial else {}
    return {"matches": found[:LISTED], **note}


@tool("read_artifact")
async def read_artifact(context: ToolContext, wanted: Reading) -> str:
    """Read an artifact by its id, or a document by its name. A long one comes in pages."""
    desk = desk_of(context)
    _, text = await find_text(desk, wanted.id)
    window = desk.work.bench.models[desk.brief.spec.selected_models[0]].window.tokens
    page = min(PAGE_CHARACTERS, int(window * PAGE_SHARE)) if window else PAGE_CHARACTERS
    end = wanted.offset + max(page, LEAST_PAGE_CHARACTERS)
    more = f"\n[{len(text) - end:,} more characters: read on with offset {end}.]"
    return text[wanted.offset : end] + (more if end < len(text) else "")


async def find_document(desk: Desk, name: str) -> Document | None:
    latest = await patiently(partial(documents.latest, desk.db, desk.session_id))
    return next((document for document in latest if document.name == name), None)


async def find_text(desk: Desk, name_or_id: str) -> tuple[str, str]:
    """Returns the artifact's id, and its text."""
    document = await find_document(desk, name_or_id)
    id = document.artifact_id if document else name_or_id
    if (text := await patiently(partial(desk.library.text, id))) is None:
        raise NotFoundError(f"There is no artifact or document {quoted(name_or_id)}.")
    return id, text
