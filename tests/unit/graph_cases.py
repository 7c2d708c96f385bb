"""Random recipes that pass `check_recipe`, with random inputs."""

import random
from dataclasses import dataclass, field
from unittest.mock import patch

from hypothesis import note, reject
from hypothesis import strategies as st

from fanfold.errors import RecipeError
from fanfold.recipes.checking import InputShape, check_recipe
from fanfold.recipes.loading import draft_recipe
from fanfold.recipes.models import Recipe
from fanfold.recipes.strategies import BuiltIn
from tests.unit.graph_reference import Evaluation, TooManyJobsError, evaluate
from tests.unit.graph_simulation import Simulation
from tests.unit.graph_world import PLUGIN, World

COLUMNS = {
    "shelf": ["s0", "s0", "s1", "s1", 7, "7", "", None],
    "tags": [["a"], ["a"], ["b"], ["a", "b"], ["b", "c", "b"], [], ["a", None]],
    "source_id": ["k0", "k0", "k1", "k2", None],
}
SHAPE = InputShape(frozenset({"id", *COLUMNS}), True, frozenset({"text"}))
SCHEMA = {"type": "object", "properties": {"topic": {}, "points": {"type": "array"}}}
STRATEGIES = {
    "per_source_document": 6,
    "per_source_group": 7,
    "pairwise_by_origin": 4,
    "all_to_one": 1,
    PLUGIN: 1,
}
GROUPINGS = [
    None,
    None,
    None,
    "shelf",
    "shelf",
    "shelf",
    "tags",
    "tags",
    "data.topic",
    "data.points",
]


@dataclass
class Case:
    recipe: Recipe
    inputs: dict
    models: list
    world: World
    dice: random.Random = field(repr=False)
    expected: Evaluation = field(repr=False)

    def simulation(self, store=None):
        return Simulation(self.recipe, self.inputs, self.models, self.world, store)


def checked(document, input_names):
    with patch("fanfold.recipes.step_checks.strategy_names", lambda: [*BuiltIn, PLUGIN]):
        return check_recipe(draft_recipe(document, "recipe"), dict.fromkeys(input_names, SHAPE))


@st.composite
def cases(draw, eager=False):
    # One seed for a whole case: drawn field by field, few recipes have features that interact.
    dice = random.Random(draw(st.integers(0, 2**64)))
    try:
        case = random_case(dice, eager)
    except (RecipeError, TooManyJobsError):
        reject()
    note(case.recipe.model_dump_json(exclude_defaults=True))
    return case


def random_case(dice, eager):
    names = dice.choice([["document"], ["document", "reply"]])
    document = _recipe(dice, names, eager, depth=0)
    read = {rule["type"] for step in document["steps"] for rule in step["inputs_required"]}
    inputs = {name: _rows(dice) for name in names if name in read}
    recipe, models = checked(document, inputs), dice.choice([["m"], ["m"], ["m", "n"]])
    world = World(dice.randrange(1000), dice.choice([0, 0.1, 0.3]))
    return Case(recipe, inputs, models, world, dice, evaluate(recipe, inputs, models, world))


def _rows(dice):
    return [
        {"id": f"k{number}"} | {name: dice.choice(values) for name, values in COLUMNS.items()}
        for number in range(dice.choice([0, 1, 2, 3, 3, 4, 4, 5]))
    ]


def _recipe(dice, inputs, eager, depth):
    made, steps = [], []
    for index in range(dice.randint(1, 3) if depth else dice.randint(2, 5)):
        makes = dice.choice(made) if made and dice.random() < 0.15 else f"t{depth}{index}"
        steps.append(_step(dice, inputs, made, eager, depth))
        steps[-1] |= {"step_name": f"Step {depth}.{index}", "output_type": makes}
        made.append(makes)
    return {"steps": steps, "dependency_policy": _policy(dice)}


def _step(dice, inputs, made, eager, depth):
    [strategy] = dice.choices(list(STRATEGIES), list(STRATEGIES.values()))
    entries = 2 if strategy == "pairwise_by_origin" else dice.choice([1, 1, 1, 2])
    reads = dice.choices([*inputs, *made], k=entries)
    if made and dice.random() < 0.6:
        reads[-1] = made[-1]
    has_data = any(name in made for name in reads)
    step = {
        "granularity_strategy": strategy,
        "inputs_required": [{"type": name} for name in reads],
        "dependency_policy": _policy(dice),
    }
    if eager and step["dependency_policy"]:
        step["dependency_policy"]["eager"] = dice.random() < 0.7
    if strategy == "per_source_group":
        step["group_by"] = dice.choice(GROUPINGS if has_data else GROUPINGS[:-2])
    options = {
        "where": "doc.shelf",
        "unnest": dice.choice(["tags", "data.points"]) if has_data else "tags",
        "split": 100,
        "samples": 2,
        "across_models": True,
        "model": "judge",
        "on_failure": "skip_step",
    }
    step |= {name: value for name, value in options.items() if dice.random() < 0.14}
    if depth < 2 and dice.random() < 0.12:
        nested = _recipe(dice, [*reads, "document"], eager, depth + 1)
        return step | {"job_type_to_create": "plan", "recipe": nested}
    return step | {"output_schema": SCHEMA}


def _policy(dice):
    quorum = {"type": "quorum", "min_successful_children": dice.choice([1, 2, 2, 3])}
    return dice.choice([{}, {}, {}, {"type": "any"}, {"type": "any"}, quorum])
