"""What a session's jobs are asked, and what they answer. Their handlers are in executors/."""

from collections.abc import Mapping
from typing import Literal

from pydantic import BaseModel

from fanfold.config import Config, ModelSettings
from fanfold.recipes.models import InputRule, Recipe, Step
from fanfold.roots import root_of_job
from fanfold.store.queue import NewRoot, Placement

TerminationReason = Literal["answered", "max_turns", "max_tool_calls", "no_progress", "time_limit"]

TURN_STEP = (0, 0)
"""Each model call of such a job is a child under this step."""

# A turn makes its own prompt. This one is for the pieces of a history that has to be folded.
_TURN = Step(
    step_name="Conversation",
    granularity_strategy="all_to_one",
    inputs_required=[InputRule(type="message")],
    output_type="turn",
    prompt=(
        "{% for part in docs %}{{ part.text }}\n\n{% endfor %}"
        "Condense the above into short notes. Keep every request, decision, name, number and id."
    ),
)


class AgentPayload(BaseModel):
    session_id: str
    text: str
    max_seconds: float
    explain_changes: bool


class AgentResult(BaseModel):
    text: str
    termination_reason: TerminationReason
    turns: int
    tool_calls: int


class HelperPayload(BaseModel):
    session_id: str
    """The person's."""
    system_session_id: str


class Suggestion(BaseModel):
    suggestion: str


class ExplainPayload(HelperPayload):
    change_id: str
    name: str
    diff: str
    diff_capped: bool


class Explanation(BaseModel):
    explanation: str
    diff_capped: bool


def session_root(
    type: str,
    payload: BaseModel,
    models: Mapping[str, ModelSettings],
    placement: Placement,
    config: Config,
) -> NewRoot:
    """The first of `models` is the one that answers."""
    root = root_of_job(type, payload.model_dump(), placement, config)
    step = root.spec.recipe.steps[0].model_copy(update={"recipe": Recipe(steps=[_TURN])})
    root.spec = root.spec.model_copy(
        update={
            "recipe": Recipe(steps=[step]),
            "models": dict(models),
            "selected_models": list(models)[:1],
        }
    )
    return root
