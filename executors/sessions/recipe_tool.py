"""The agent's tool for starting a recipe."""

import asyncio
import io
from collections.abc import Iterable
from functools import partial
from typing import Annotated, Any

from pydantic import Field

from executors.sessions.reading_tools import Arguments, Text, desk_of, find_text
from fanfold.config import Config
from fanfold.errors import InputError
from fanfold.inputs import Row
from fanfold.intake import Intake, Placement
from fanfold.job_types.tools import ToolContext, tool
from fanfold.recipes.checking import DEFAULT_INPUT, model_names
from fanfold.recipes.loading import Draft, draft_recipe
from fanfold.store.database import patiently
from fanfold.store.spool import Spool
from fanfold.submission import RunRequest, specify

MAX_INPUTS = 100


class Start(Arguments):
    recipe: dict[str, Any]
    inputs: Annotated[list[Text], Field(min_length=1, max_length=MAX_INPUTS)]


@tool("start_recipe")
async def start_recipe(context: ToolContext, wanted: Start) -> Any:
    """Start a recipe over artifact ids or document names; list_artifacts shows its results later.
    Example: {"steps": [{"step_name": "S", "granularity_strategy": "per_source_document" or
    "all_to_one", "inputs_required": [{"type": "document"}], "output_type": "note",
    "prompt": "Summarise {{ doc.text }}"}]}"""
    desk = desk_of(context)
    own, bench = desk.brief.spec, desk.work.bench
    draft = draft_recipe(wanted.recipe, "recipe")
    _keep_within_reach(draft, own.models)
    rows = []
    for name in dict.fromkeys(wanted.inputs):
        id, text = await find_text(desk, name)
        rows.append(Row(name, text, {}, None, None, [id]))
    request = RunRequest(draft, {DEFAULT_INPUT: lambda _: rows}, own.selected_models)
    config, spool = Config(own.models), Spool(io.BytesIO())
    spec = await asyncio.to_thread(specify, request, config, spool.add)
    placement = Placement(
        context.project_id,
        session_id=context.session_id,
        trace_id=desk.brief.trace_id,
        idempotency_key=context.id,
    )
    intake = Intake(desk.db, bench.signals, bench.settings, config)
    name = spec.recipe.name or "recipe"
    receipt = await patiently(partial(intake.submit_run, name, spec, spool, placement))
    return {"run_id": receipt.id}


def _keep_within_reach(draft: Draft, models: Iterable[str]) -> None:
    """A job type could reach anything, and another model would be paid for with another key."""
    if draft.recipe is None:
        return
    if any(step.is_typed for step in draft.recipe.all_steps()):
        raise InputError('An agent\'s recipe can only ask models. Leave "job_type_to_create" out.')
    if not model_names(draft.recipe) <= set(models):
        raise InputError(f"An agent's recipe can name only these models: {', '.join(models)}.")
