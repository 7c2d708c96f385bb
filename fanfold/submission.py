"""Checks a recipe, its inputs and its models against each other, before anything is stored."""

import hashlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import orjson

from fanfold.config import LOCAL, Config, ModelSettings
from fanfold.errors import ConfigError, InputError, RecipeError
from fanfold.inputs import Row
from fanfold.job_types.media import with_media
from fanfold.job_types.registry import load_job_types
from fanfold.providers.batches import why_no_batches
from fanfold.recipes.checking import InputShape, check_recipe, column_names, model_names
from fanfold.recipes.loading import Draft
from fanfold.recipes.models import Recipe
from fanfold.recipes.strategies import BuiltIn
from fanfold.recipes.wiring import SOURCE_ID_COLUMN, Kinship, Wiring
from fanfold.runs import RunSpec

RowReader = Callable[[Collection[str]], Iterable[Row]]
"""Reads one input, given the recipe's spellings of its columns."""

_ANSWER_SETTINGS = {"provider", "model", "base_url", "context_window", "max_output_tokens"}


@dataclass
class RunRequest:
    draft: Draft
    inputs: Mapping[str, RowReader]
    models: Sequence[str] = ()
    params: Mapping[str, Any] = field(default_factory=dict)
    cache: bool = True
    batch: bool = False


def specify(
    request: RunRequest, config: Config, keep: Callable[[str, Row], None] | None = None
) -> RunSpec:
    """Read the inputs once, passing each row to `keep`, and raise every fault found."""
    draft = request.draft
    if draft.recipe is None:
        raise RecipeError(draft.faults)
    if any(step.is_typed for step in draft.recipe.all_steps()):
        load_job_types(config.job_modules)
    selected = list(dict.fromkeys(request.models)) or [LOCAL]
    models, faults = _resolve_models(draft, selected, config)
    if request.batch:
        faults += filter(None, map(why_no_batches, models.values()))
    spellings = column_names(draft.recipe)
    paired = _inputs_paired_by_key(draft.recipe, request.inputs)
    surveys = {}
    for name, read in request.inputs.items():
        survey = surveys[name] = _Survey(any(name in pair for pair in paired))
        for row in read(spellings):
            if survey.keeps_keys and "source_ids" in row.fields and "key" in row.fields:
                # A result of an earlier run: it responds to the row whose key it inherited.
                row.fields.setdefault(SOURCE_ID_COLUMN, row.fields["key"])
            survey.add(row)
            if keep:
                keep(name, row)
    shapes = {name: survey.shape() for name, survey in surveys.items()}
    try:
        # Without inputs, the recipe is only being checked, and its parameters may come later.
        recipe = check_recipe(draft, shapes or None, request.params if shapes else None)
    except RecipeError as error:
        raise RecipeError([*error.faults, *faults]) from None
    if faults:
        raise ConfigError("\n".join(faults))
    for first, second in paired:
        _check_responses(first, second, surveys)
    spec = RunSpec(
        recipe=recipe,
        inputs={name: survey.rows for name, survey in surveys.items()},
        selected_models=selected,
        models=models,
        embeddings=config.embeddings,
        params=dict(request.params),
        cache=request.cache,
        batch=request.batch,
    )
    return with_media(spec, config.media)


def fingerprint(spec: RunSpec, inputs_digest: str) -> str:
    """The same for the same request, even if a limit or a price has been changed since."""
    models = {name: m.model_dump(include=_ANSWER_SETTINGS) for name, m in spec.models.items()}
    request = spec.model_dump(mode="json", exclude={"models"}, exclude_defaults=True)
    text = orjson.dumps([request, models, inputs_digest], option=orjson.OPT_SORT_KEYS)
    return hashlib.sha256(text).hexdigest()


def _resolve_models(
    draft: Draft, selected: Sequence[str], config: Config
) -> tuple[dict[str, ModelSettings], list[str]]:
    """The models that will be called. A selected one is not, if no step has a use for it."""
    assert draft.recipe is not None
    models, faults = {}, []
    for name in dict.fromkeys([*selected, *sorted(model_names(draft.recipe))]):
        try:
            models[name] = config.model(name)
        except ConfigError as error:
            faults.append(str(error) if name in selected else f"{draft.origin}: {error}")
    if all(step.model or (step.is_typed and not step.split) for step in draft.recipe.steps):
        models = {name: m for name, m in models.items() if name in model_names(draft.recipe)}
    return models, faults


@dataclass
class _Survey:
    """What one pass over an input has shown."""

    keeps_keys: bool
    rows: int = 0
    has_text: bool = False
    columns: set[str] = field(default_factory=set)
    text_fields: set[str | None] = field(default_factory=set)
    responds_to: dict[str, Any] = field(default_factory=dict)
    """Each row's `source_id`, by its key."""

    def add(self, row: Row) -> None:
        self.rows += 1
        self.has_text |= row.text is not None
        self.columns.update(row.fields)
        self.text_fields.add(row.text_field)
        if self.keeps_keys:
            self.responds_to[row.key] = row.fields.get(SOURCE_ID_COLUMN)

    def shape(self) -> InputShape:
        text_fields = frozenset(filter(None, self.text_fields))
        return InputShape(frozenset(self.columns), self.has_text, text_fields)


def _inputs_paired_by_key(recipe: Recipe, inputs: Collection[str]) -> list[tuple[str, str]]:
    wiring = Wiring.of(recipe, inputs)

    def pairs() -> Iterator[tuple[str, str]]:
        for index, step in enumerate(recipe.steps):
            entries = wiring.reads[index]
            is_pairwise = step.granularity_strategy == BuiltIn.PAIRWISE_BY_ORIGIN
            if is_pairwise and len(entries) == 2 and wiring.kinship(index) is Kinship.SOURCE_ID:
                match [[s for s in wiring.upstream(e) if isinstance(s, str)] for e in entries]:
                    case [[first], [second]]:
                        yield first, second

    return list(pairs())


def _check_responses(first: str, second: str, surveys: Mapping[str, _Survey]) -> None:
    """A row that responds to nothing would be in no pair, and so be dropped without a word."""
    known = surveys[first].responds_to
    for key, source_id in surveys[second].responds_to.items():
        if source_id not in known and (source_id or first != second):
            raise InputError(
                f'Input "{second}", row "{key}": its source_id is "{source_id or ""}", but input '
                f'"{first}" has no row with that key. Its keys look like "{next(iter(known))}".'
            )
