"""Rehearses jobs of registered types. Their handlers never run: they are only counted."""

from collections.abc import Sequence
from functools import partial

from executors.reuse import payload_hash
from executors.tasks import Task
from fanfold.artifacts import Artifact
from fanfold.errors import JobError
from fanfold.job_types.registry import job_types
from fanfold.jobs import MEDIA_GENERATION
from fanfold.providers.model_settings import OUTPUT_TOKENS
from planner.estimate.guesses import filler, reads_guess
from planner.estimate.stage import Stage
from planner.estimate.stored import Hasher


def hasher(stage: Stage, task: Task, sources: Sequence[Artifact]) -> Hasher | None:
    """None if no stored result could serve the job."""
    definition = job_types()[task.type]
    known, _ = definition.payload_fields
    render = partial(stage.templates.payload(task.step).render, group=task.group, known=known)
    if not definition.reuse or reads_guess(render, sources):
        return None
    return partial(payload_hash, definition=definition, payload=render(sources))


def handle(stage: Stage, task: Task, sources: Sequence[Artifact]) -> Artifact:
    """Nothing limits its result, so that is taken to be like a model's answer."""
    tally, price = stage.tally(task), _price(stage, task, sources)
    tally.handler_jobs += 1
    tally.unpriced_jobs += price is None
    tally.image_cost += price or 0
    text = filler(OUTPUT_TOKENS if stage.longest else 0)
    return stage.result(task, sources, text, None, is_guess=True)


def _price(stage: Stage, task: Task, sources: Sequence[Artifact]) -> float | None:
    if task.type != MEDIA_GENERATION:
        return None
    definition = job_types()[task.type]
    known, _ = definition.payload_fields
    try:
        form = stage.templates.payload(task.step).render(sources, task.group, known)
        # A made-up answer may be empty, and the price does not depend on the prompt.
        order = definition.read_payload(form | {"prompt": form.get("prompt") or "?"}, stage.spec)
    except JobError:
        return None
    each = order.settings.price_per_image
    return None if each is None else float(each * order.options.image_count)
