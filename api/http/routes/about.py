"""What a client needs to know before it can offer to start anything."""

from functools import cache
from importlib.metadata import version
from pathlib import Path

from fastapi import APIRouter
from pydantic import BaseModel

import api
from api.http.auth import CallerDep
from api.http.backend import BackendDep
from api.http.paging import Page
from fanfold.config import LOCAL
from fanfold.recipes.loading import read_recipe

router = APIRouter(prefix="/api", tags=["console"])

_SELF_CONTAINED = {"reviews": "reviews.csv", "tickets": "tickets.csv"}
"""The examples that need no parameter, image provider or model of a certain name."""


class Server(BaseModel):
    version: str
    models: list[str]
    suggest_reply: bool
    dashboard_url: str | None
    """Ray's. Only the operator is told."""


class Example(BaseModel):
    name: str
    description: str | None
    recipe: str
    filename: str
    content: str


@router.get("/server")
async def describe_server(backend: BackendDep, caller: CallerDep) -> Server:
    return Server(
        version=version("fanfold"),
        models=list(dict.fromkeys([*backend.config.models, LOCAL])),
        suggest_reply=backend.settings.suggest_reply,
        dashboard_url=backend.dashboard_url() if caller.is_operator else None,
    )


@router.get("/examples")
def list_examples() -> Page[Example]:
    """Each is a recipe with one input file, whose data is made up."""
    return Page(items=[_example(*pair) for pair in _SELF_CONTAINED.items()], next_cursor=None)


@cache
def _example(folder_name: str, filename: str) -> Example:
    package = Path(api.__file__).parent
    in_wheel = package / "examples" / folder_name
    folder = in_wheel if in_wheel.is_dir() else package.parent / "examples" / folder_name
    [recipe_file] = folder.glob("recipe.*")
    recipe = read_recipe(recipe_file).recipe
    assert recipe
    return Example(
        name=recipe.name or folder_name,
        description=recipe.description,
        recipe=recipe_file.read_text(encoding="utf-8"),
        filename=filename,
        content=(folder / filename).read_text(encoding="utf-8"),
    )
