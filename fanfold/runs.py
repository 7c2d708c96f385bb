"""What a run is asked to do. It is stored with the run, so later edits to files change nothing."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict

from fanfold.config import EmbeddingSettings, ModelSettings
from fanfold.jobs import JobType
from fanfold.providers.media.settings import MediaSettings
from fanfold.recipes.models import InputRule, Recipe, Step

DEFAULT_PROJECT = "default"

StepPath = tuple[int, ...]
"""A step's index, after those of the `plan` steps that it is nested in."""


class JobCall(BaseModel):
    """What a root job of a registered type is asked."""

    type: str
    payload: Any


class RunSpec(BaseModel):
    model_config = ConfigDict(frozen=True)

    recipe: Recipe
    inputs: dict[str, int]
    """How many rows each input has, in the order in which they are numbered."""
    selected_models: list[str]
    models: dict[str, ModelSettings]
    """The selected models, and those that steps name."""
    embeddings: EmbeddingSettings = EmbeddingSettings()
    media: dict[str, MediaSettings] = {}
    """The image providers that its jobs may name."""
    params: dict[str, Any] = {}
    preamble: str = ""
    """Opens each prompt."""
    cache: bool = True
    batch: bool = False
    job: JobCall | None = None
    """If the run is this one job. `recipe` then has one step, which stands for it."""

    @classmethod
    def of_job(cls, type: str, payload: Any) -> Self:
        step = Step(
            step_name=type,
            job_type_to_create=type,
            granularity_strategy="all_to_one",
            inputs_required=[InputRule(type="payload")],
            output_type=type,
        )
        job = JobCall(type=type, payload=payload)
        return cls(recipe=Recipe(steps=[step]), inputs={}, selected_models=[], models={}, job=job)

    @property
    def root_type(self) -> str:
        return self.job.type if self.job else JobType.PLAN.value

    @property
    def job_types(self) -> set[str]:
        """The registered types that it needs."""
        return {step.job_type_to_create for step in self.recipe.all_steps() if step.is_typed}

    def step(self, path: StepPath) -> Step:
        step = self.recipe.steps[path[0]]
        for index in path[1:]:
            assert step.recipe is not None
            step = step.recipe.steps[index]
        return step
