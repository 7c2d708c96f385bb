"""What a run is asked to do. It is stored with the run, so later edits to files change nothing."""

from typing import Any

from pydantic import BaseModel, ConfigDict

from fanfold.config import EmbeddingSettings, ModelSettings
from fanfold.recipes.models import Recipe, Step

DEFAULT_PROJECT = "default"

StepPath = tuple[int, ...]
"""A step's index, after those of the `plan` steps that it is nested in."""


class RunSpec(BaseModel):
    model_config = ConfigDict(frozen=True)

    recipe: Recipe
    inputs: dict[str, int]
    """How many rows each input has, in the order in which they are numbered."""
    selected_models: list[str]
    models: dict[str, ModelSettings]
    """The selected models, and those that steps name."""
    embeddings: EmbeddingSettings = EmbeddingSettings()
    params: dict[str, Any] = {}
    cache: bool = True

    def step(self, path: StepPath) -> Step:
        step = self.recipe.steps[path[0]]
        for index in path[1:]:
            assert step.recipe is not None
            step = step.recipe.steps[index]
        return step
