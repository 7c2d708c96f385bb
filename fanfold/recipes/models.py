"""The fields of a recipe. docs/recipes.md says what each one means."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt, PositiveInt

Name = Annotated[str, Field(min_length=1, max_length=200)]


class RecipePart(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class InputRule(RecipePart):
    type: Name
    stage_slug: Name | None = None


class DependencyPolicy(RecipePart):
    type: Literal["all", "any", "quorum"] = "all"
    min_successful_children: PositiveInt | None = None
    eager: bool = False

    def is_met(self, succeeded: int, failed: int) -> bool:
        if self.type == "all":
            return failed == 0
        return succeeded >= (self.min_successful_children or 1)


class RetryPolicy(RecipePart):
    max_retries: Annotated[NonNegativeInt, Field(le=100)] = 3
    base_delay_seconds: Annotated[float, Field(ge=0, le=3600)] = 0.5
    max_delay_seconds: Annotated[float, Field(ge=0, le=3600)] = 30


class ContextPolicy(RecipePart):
    query: str | None = None
    combine_with: Name | None = None
    overflow: Literal["retrieve", "fold", "fail"] | None = None


class Step(RecipePart):
    step_number: PositiveInt | None = None
    step_name: Name
    description: str | None = None
    granularity_strategy: Name
    inputs_required: Annotated[list[InputRule], Field(min_length=1)]
    output_type: Name
    job_type_to_create: Name = "execute"
    recipe: "Recipe | None" = None
    payload: dict[str, Any] | None = None

    prompt: str | None = None
    system: str | None = None
    group_by: Name | None = None

    model: Name | None = None
    temperature: Annotated[float, Field(ge=0, le=2)] | None = None
    max_output_tokens: PositiveInt | None = None
    output_schema: dict[str, Any] | None = None
    across_models: bool = False
    samples: Annotated[PositiveInt, Field(le=1000)] = 1
    cache: bool = True

    where: str | None = None
    unnest: Name | None = None
    split: PositiveInt | None = None

    context: ContextPolicy = ContextPolicy()
    dependency_policy: DependencyPolicy = DependencyPolicy()
    on_failure: Literal["fail_parent", "skip_step"] = "fail_parent"
    retry: RetryPolicy | None = None

    @property
    def overflow(self) -> Literal["retrieve", "fold", "fail"]:
        """What is done with a prompt that is too long."""
        searches = self.context.query or (
            self.prompt is None and self.job_type_to_create == "execute"
        )
        return self.context.overflow or ("retrieve" if searches else "fold")

    @property
    def is_typed(self) -> bool:
        """Its jobs are of a registered type."""
        return self.job_type_to_create not in ("execute", "plan")


class Recipe(RecipePart):
    name: Name | None = None
    description: str | None = None
    steps: Annotated[list[Step], Field(min_length=1, max_length=100)]
    dependency_policy: DependencyPolicy = DependencyPolicy()

    def all_steps(self) -> Iterator[Step]:
        for step in self.steps:
            yield step
            if step.recipe:
                yield from step.recipe.all_steps()


Step.model_rebuild()
