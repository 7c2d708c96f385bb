"""`fanfold check`."""

import json

from api.cli import estimates
from api.cli.terminal import answer, counted, say
from api.cli.workspace import Workspace
from cluster.embedded.home import make_home
from context_tiers.counting import counting_warning
from fanfold.config import load_config
from fanfold.providers import missing_key
from fanfold.recipes.checking import assumed_inputs
from fanfold.runs import DEFAULT_PROJECT, RunSpec
from fanfold.settings import load_settings
from fanfold.submission import RunRequest, specify
from planner.estimate import Estimate, Inputs, Project, estimate


def check(request: RunRequest, as_json: bool) -> None:
    if request.inputs:
        found = _estimate(request, as_json)
        answer(found.model_dump_json(indent=2) if as_json else "\n".join(estimates.lines(found)))
        return
    spec = specify(request, load_config(load_settings()))
    _confirm(request, spec, as_json)
    needed = " ".join(f"--input {name}=PATH" for name in assumed_inputs(spec.recipe))
    advice = f"To check its columns and get an estimate, add {needed.replace('document=', '')}"
    (say if as_json else answer)(advice)
    if as_json:
        answer(json.dumps(dict.fromkeys(Estimate.model_fields), indent=2))


def _estimate(request: RunRequest, as_json: bool) -> Estimate:
    with Workspace() as workspace:
        home = workspace.settings.home
        make_home(home)
        with Inputs(home) as inputs:
            spec = specify(request, workspace.config, inputs.add)
            _confirm(request, spec, as_json)
            for warning in filter(None, map(counting_warning, spec.models.values())):
                say(f"Warning: {warning}")
            project = None
            if workspace.services.has_database:
                project = Project(DEFAULT_PROJECT, workspace.db, workspace.wait, takes_up=True)
            return estimate(spec, inputs, project)


def _confirm(request: RunRequest, spec: RunSpec, as_json: bool) -> None:
    if not as_json:
        answer(f"{request.draft.origin} is sound: {counted(len(spec.recipe.steps), 'step')}.")
        for name, rows in spec.inputs.items():
            answer(f'Input "{name}" has {counted(rows, "row")}.')
    for model in spec.models.values():
        if variable := missing_key(model):
            say(f'Warning: model "{model.name}" needs a key, and {variable} is not set.')
