"""Markdown, as HTML that is safe to put in a page."""

import html
from typing import Annotated

import nh3
from fastapi import APIRouter
from markdown_it import MarkdownIt
from pydantic import BaseModel, Field

from api.http.bodies import Body, JsonRoute
from api.http.errors import answers

router = APIRouter(prefix="/api/markdown", tags=["console"], route_class=JsonRoute)

MAX_TEXTS = 100
RENDERED_CHARACTERS = 300_000
"""Of one request. The rest comes back as plain text, so that no request takes long."""

# An image would be fetched unasked, from an address that a document or a model chose.
_PARSER = MarkdownIt("commonmark", {"html": False, "breaks": True}).disable("image")
_PARSER.enable(["table", "strikethrough"])
_CLEANER = nh3.Cleaner(
    tags={
        *("p", "br", "hr", "blockquote", "pre", "code", "em", "strong", "s", "a"),
        *("ul", "ol", "li", "table", "thead", "tbody", "tr", "th", "td"),
        *(f"h{level}" for level in range(1, 7)),
    },
    attributes={"a": {"href"}, "ol": {"start"}},
    url_schemes={"http", "https", "mailto"},
    url_relative="deny",
    link_rel="noopener noreferrer nofollow",
    set_tag_attribute_values={"a": {"target": "_blank"}},
)


class Texts(Body):
    texts: Annotated[list[str], Field(max_length=MAX_TEXTS)]


class Rendered(BaseModel):
    html: list[str]


@router.post("", responses=answers(413, 415))
def render_markdown(body: Texts) -> Rendered:
    """HTML within a text stays text."""
    rendered, allowance = [], RENDERED_CHARACTERS
    for text in body.texts:
        if len(text) > allowance:
            rendered.append(f"<pre>{html.escape(text)}</pre>")
        else:
            allowance -= len(text)
            rendered.append(_CLEANER.clean(_PARSER.render(text)))
    return Rendered(html=rendered)
