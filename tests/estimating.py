"""Estimates recipes that are given as data."""

import math
import tempfile
from functools import partial
from pathlib import Path

from fanfold.inputs import read_records
from fanfold.recipes.loading import draft_recipe
from fanfold.submission import RunRequest, specify
from planner.estimate import Inputs, estimate


def estimate_of(config, recipe, inputs, models=("m",), project=None, deadline=math.inf, **options):
    inputs = inputs if isinstance(inputs, dict) else {"document": inputs}
    readers = {name: partial(_read, name, rows) for name, rows in inputs.items()}
    request = RunRequest(draft_recipe(recipe, "recipe"), readers, models, **options)
    with Inputs(Path(tempfile.gettempdir())) as kept:
        return estimate(specify(request, config, kept.add), kept, project, deadline)


def _read(name, rows, spellings):
    return read_records(rows, name=name, spellings=spellings)
