"""A process is an ordered list of stages, each a recipe."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from fanfold.errors import RecipeError
from fanfold.recipes.checking import (
    DEFAULT_INPUT,
    InputShape,
    assumed_inputs,
    check_recipe,
    model_names,
)
from fanfold.recipes.documents import read_document
from fanfold.recipes.faults import quoted, suggestion
from fanfold.recipes.loading import draft_recipe
from fanfold.recipes.models import Recipe
from fanfold.recipes.syntax import SyntaxFault
from fanfold.recipes.wiring import SOURCE_ID_COLUMN

DIALECTIC = "dialectic"
PROMPT_INPUTS = ("prompt", DEFAULT_INPUT)
"""Under either name, a stage reads the session's prompt."""
MAX_STAGES = 20

Slug = Annotated[str, Field(pattern=r"^[A-Za-z][\w-]{0,63}$")]

_PROMPT_SHAPE = InputShape(frozenset(), has_text=True, text_fields=frozenset())
_CONTRIBUTION_SHAPE = InputShape(frozenset({SOURCE_ID_COLUMN}), True, frozenset())


class Stage(BaseModel):
    slug: Slug
    recipe: Recipe

    @property
    def inputs(self) -> list[str]:
        return assumed_inputs(self.recipe)

    @property
    def reads_prompt(self) -> bool:
        return any(name in PROMPT_INPUTS for name in self.inputs)


class Process(BaseModel):
    name: Slug
    description: str | None = None
    stages: list[Stage]

    @property
    def seeds_prompt(self) -> bool:
        """Some stage gets the session's prompt in its seed, where it cannot be shortened."""
        return not all(stage.reads_prompt for stage in self.stages)

    @property
    def model_names(self) -> list[str]:
        """Those that its steps name."""
        return sorted({name for stage in self.stages for name in model_names(stage.recipe)})


class StageDraft(BaseModel):
    model_config = ConfigDict(extra="forbid")

    slug: Slug
    recipe: dict[str, Any]


class ProcessDraft(BaseModel):
    """As a person wrote it."""

    model_config = ConfigDict(extra="forbid")

    name: Slug
    description: str | None = None
    stages: Annotated[list[StageDraft], Field(min_length=1, max_length=MAX_STAGES)]


def check_process(draft: ProcessDraft) -> Process:
    """Return the process, or raise the faults of all its stages."""
    stages, faults = [], []
    shapes = dict.fromkeys(PROMPT_INPUTS, _PROMPT_SHAPE)
    for stage in draft.stages:
        try:
            stages.append(Stage(slug=stage.slug, recipe=_checked(stage, shapes)))
        except RecipeError as error:
            faults += error.faults
        shapes[stage.slug] = _CONTRIBUTION_SHAPE
    if faults:
        raise RecipeError(faults)
    return Process(name=draft.name, description=draft.description, stages=stages)


def read_process(path: Path) -> Process:
    try:
        parsed = read_document(path)
        if parsed.repeated_keys:
            raise parsed.repeated_keys[0]
        return check_process(ProcessDraft.model_validate(parsed.document))
    except SyntaxFault as fault:
        raise RecipeError([fault.in_file(str(path))]) from None
    except ValidationError as error:
        faults = [f"{path}: {'.'.join(map(str, e['loc']))}: {e['msg']}." for e in error.errors()]
        raise RecipeError(faults) from None


@cache
def dialectic() -> Process:
    return read_process(Path(__file__).with_name("dialectic.yaml"))


def _checked(stage: StageDraft, shapes: dict[str, InputShape]) -> Recipe:
    draft = draft_recipe(stage.recipe, f"stage {quoted(stage.slug)}")
    if draft.recipe is None:
        raise RecipeError(draft.faults)
    names = assumed_inputs(draft.recipe)
    draft.faults += (f"{draft.origin}: {fault}" for fault in _faults(stage.slug, names, shapes))
    if not shapes.keys() >= set(names):
        raise RecipeError(draft.faults)
    return check_recipe(draft, {name: shapes[name] for name in names}, params=())


def _faults(slug: str, reads: list[str], shapes: dict[str, InputShape]) -> Iterator[str]:
    if slug in shapes:
        yield "that name is taken. Give the stage another slug."
    for name in reads:
        if name not in shapes:
            advice = suggestion(name, shapes)
            yield f"it reads {quoted(name)}, which is no earlier stage nor the prompt. {advice}"
