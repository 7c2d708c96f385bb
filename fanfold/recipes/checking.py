"""Finds every fault of a recipe that can be found before it runs."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

from fanfold.errors import RecipeError
from fanfold.recipes.faults import Location, nearest, quoted, step_place, suggestion
from fanfold.recipes.loading import STAND_IN, Draft
from fanfold.recipes.models import InputRule, Recipe
from fanfold.recipes.shapes import Shape
from fanfold.recipes.step_checks import (
    column_of,
    field_faults,
    policy_faults,
    prepared_shape,
    reading_faults,
)
from fanfold.recipes.strategies import BuiltIn, gives_one_result
from fanfold.recipes.template_reading import read_templates
from fanfold.recipes.wiring import SOURCE_ID_COLUMN, Kinship, Source, Wiring, sources_of

DEFAULT_INPUT = "document"
MAX_NESTED_RECIPES = 3
NEAR_MISS = 0.8


@dataclass
class InputShape:
    columns: frozenset[str]
    """Those seen in any row, the text column apart."""
    has_text: bool
    text_fields: frozenset[str]


def check_recipe(
    draft: Draft,
    inputs: Mapping[str, InputShape] | None,
    params: Collection[str] | None = None,
) -> Recipe:
    """Return the recipe, or raise all its faults. What is None is not known, so not checked."""
    if draft.recipe is None:
        raise RecipeError(draft.faults)
    if inputs is None:
        shapes = dict.fromkeys(assumed_inputs(draft.recipe), Shape(schemas=()))
    else:
        shapes = {
            name: Shape(frozenset(given.columns), given.has_text, frozenset(given.text_fields), ())
            for name, given in inputs.items()
        }
    check = _RecipeCheck(draft, params, draft.recipe, shapes, draft.origin, location=())
    faults = [*draft.faults, *check.faults(), *check.unread_input_faults()]
    if faults:
        raise RecipeError(list(dict.fromkeys(faults)))
    return draft.recipe


def assumed_inputs(recipe: Recipe) -> list[str]:
    """The names that the recipe seems to expect for `--input NAME=PATH`."""
    names: list[str] = []
    for index, step in enumerate(recipe.steps):
        for rule in step.inputs_required:
            if not sources_of(rule, recipe, index, names) and _seems_an_input(rule, recipe, index):
                names.append(rule.stage_slug or rule.type)
    return names


def _seems_an_input(rule: InputRule, recipe: Recipe, index: int) -> bool:
    if rule.stage_slug or rule.type == DEFAULT_INPUT:
        return True
    makers = _later_makers(rule, recipe, index)
    if index == 0:
        # A recipe may end by revising what it began with. But if the later step does not
        # build on this one, the two are in the wrong order.
        wiring = Wiring.of(recipe, ())
        return all(index in wiring.upstream([maker]) for maker in makers)
    others = [step.output_type for step in recipe.steps if step is not recipe.steps[index]]
    return not makers and not nearest(rule.type, [*others, DEFAULT_INPUT], NEAR_MISS)


def _later_makers(rule: InputRule, recipe: Recipe, index: int) -> list[int]:
    later = range(index + 1, len(recipe.steps))
    return [n for n in later if recipe.steps[n].output_type in (rule.stage_slug, rule.type)]


def column_names(recipe: Recipe) -> set[str]:
    """The columns that the recipe names, as it spells them."""
    names: set[str | None] = set()
    for step in recipe.all_steps():
        fields = filter(None, [step.group_by, step.unnest])
        names.update(field for field in fields if field.split(".")[0] != "data")
        for reading in read_templates(step).values():
            names.update(map(column_of, reading.references))
        if step.granularity_strategy == BuiltIn.PAIRWISE_BY_ORIGIN:
            names.add(SOURCE_ID_COLUMN)
    return {name for name in names if name}


def model_names(recipe: Recipe) -> set[str]:
    steps = recipe.all_steps()
    return {name for step in steps for name in (step.model, step.context.combine_with) if name}


class _RecipeCheck:
    """Walks one recipe, outer or nested, carrying the shape of each step's results forward."""

    def __init__(
        self,
        draft: Draft,
        params: Collection[str] | None,
        recipe: Recipe,
        inputs: Mapping[str, Shape],
        place: str,
        location: Location,
    ) -> None:
        self._draft = draft
        self._params = params
        self._recipe = recipe
        self._inputs = inputs
        self._place = place
        self._location = location
        self._wiring = Wiring.of(recipe, inputs)
        self._shapes: dict[Source, Shape] = {name: inputs[name] for name in inputs}

    def faults(self) -> Iterator[str]:
        policy = self._recipe.dependency_policy
        if self._was_read("dependency_policy"):
            yield from (f"{self._place}: {fault}" for fault in policy_faults(policy))
        if policy.eager:
            yield f'{self._place}: "eager" applies only to a step. Move it there, or remove it.'
        for index, step in enumerate(self._recipe.steps):
            name = None if step.step_name == STAND_IN else step.step_name
            place = step_place(self._place, index, name)
            entries = [
                Shape.any_of([self._shapes[source] for source in sources])
                for sources in self._wiring.reads[index]
            ]
            yield from (f"{place}: {fault}" for fault in self._step_faults(index, entries))
            yield from self._nested_faults(index, entries, place)
            self._shapes[index] = Shape(Shape.any_of(entries).columns, schemas=self._schemas(index))

    def unread_input_faults(self) -> Iterator[str]:
        steps = self._recipe.steps
        if not all(self._was_read("steps", n, "inputs_required") for n in range(len(steps))):
            return
        read = {source for step in self._wiring.reads for entry in step for source in entry}
        for name in self._inputs:
            if name not in read:
                advice = suggestion(name, assumed_inputs(self._recipe), "Leave it out.")
                yield f"{self._place}: no step reads the input {quoted(name)}. {advice}"

    def _step_faults(self, index: int, entries: list[Shape]) -> Iterator[str]:
        step = self._recipe.steps[index]
        was_read = partial(self._was_read, "steps", index)
        if step.step_number not in (None, index + 1):
            yield (
                f'"step_number" is {step.step_number}, but steps run in the order written. '
                f"Make it {index + 1}, or move the step."
            )
        namesake = [other.step_name for other in self._recipe.steps].index(step.step_name)
        if namesake < index and was_read("step_name"):
            yield f"step {namesake + 1} has the same name. Rename one."
        yield from field_faults(step, was_read)
        for entry, rule in enumerate(step.inputs_required):
            if not self._wiring.reads[index][entry] and was_read("inputs_required", entry):
                yield from self._unfed_faults(rule, index)
        yield from self._pairing_faults(index, entries)
        yield from reading_faults(step, entries, self._params, was_read)

    def _unfed_faults(self, rule: InputRule, index: int) -> Iterator[str]:
        steps, name = self._recipe.steps, rule.stage_slug or rule.type
        if not all(self._was_read("steps", n, "output_type") for n in range(index)):
            return
        supply = "" if self._location else f" To supply it yourself, pass --input {name}=PATH."
        known = [*self._inputs, *(step.output_type for step in steps[:index])]
        if makers := _later_makers(rule, self._recipe, index):
            maker = f"step {makers[0] + 1} {quoted(steps[makers[0]].step_name)}"
            yield f"{quoted(name)} is made only later, by {maker}. Move that step up.{supply}"
        elif self._location or nearest(name, known):
            yield f"nothing provides {quoted(name)}. {suggestion(name, known)}{supply}"
        else:
            yield f"nothing provides {quoted(name)}. Pass --input {name}=PATH."

    def _pairing_faults(self, index: int, entries: list[Shape]) -> Iterator[str]:
        step = self._recipe.steps[index]
        if step.granularity_strategy != BuiltIn.PAIRWISE_BY_ORIGIN or len(entries) != 2:
            return
        if not all(self._wiring.reads[index]) or self._wiring.kinship(index) != Kinship.SOURCE_ID:
            return
        if entries[1].columns is not None and not entries[1].has_column(SOURCE_ID_COLUMN):
            first, second = (quoted(rule.stage_slug or rule.type) for rule in step.inputs_required)
            yield (
                f"nothing tells which {first} each {second} responds to. Give {second} a "
                f"{quoted(SOURCE_ID_COLUMN)} column that holds the key of its {first}."
            )

    def _nested_faults(self, index: int, entries: list[Shape], place: str) -> Iterator[str]:
        step = self._recipe.steps[index]
        if step.recipe is None:
            return
        if self._location.count("recipe") == MAX_NESTED_RECIPES:
            yield f"{place}: recipes nest at most {MAX_NESTED_RECIPES} deep. Move these steps out."
            return
        was_read = partial(self._was_read, "steps", index)
        prepared = [prepared_shape(step, entry, was_read) for entry in entries]
        by_name: dict[str, list[Shape]] = {}
        for rule, shape in zip(step.inputs_required, prepared, strict=True):
            by_name.setdefault(rule.stage_slug or rule.type, []).append(shape)
        by_name[DEFAULT_INPUT] = prepared
        if not was_read("inputs_required"):
            by_name |= {name: [] for name in assumed_inputs(step.recipe)}
        inputs = {name: Shape.any_of(shapes) for name, shapes in by_name.items()}
        location = (*self._location, "steps", index, "recipe")
        nested = _RecipeCheck(self._draft, self._params, step.recipe, inputs, place, location)
        yield from nested.faults()

    def _schemas(self, index: int) -> tuple[object, ...]:
        step = self._recipe.steps[index]
        keys: Location = ("steps", index)
        while step.recipe:  # a plan's results are those of its last step
            if not gives_one_result(step):
                return ({"type": "array"},)
            keys += ("recipe", "steps", len(step.recipe.steps) - 1)
            step = step.recipe.steps[-1]
        if step.job_type_to_create != "execute" or not self._was_read(*keys, "output_schema"):
            return ({},)
        return () if step.output_schema is None else (step.output_schema,)

    def _was_read(self, *keys: str | int) -> bool:
        """Whether this field, all inside it and all around it are as the user wrote them."""
        location = (*self._location, *keys)
        return not any(
            location[: len(unread)] == unread[: len(location)] for unread in self._draft.unread
        )
