"""`fanfold check`."""

from api.cli.terminal import answer, counted
from fanfold.config import load_config
from fanfold.recipes.checking import assumed_inputs
from fanfold.settings import load_settings
from fanfold.submission import RunRequest, specify


def check(request: RunRequest) -> None:
    spec = specify(request, load_config(load_settings()))
    answer(f"{request.draft.origin} is sound: {counted(len(spec.recipe.steps), 'step')}.")
    for name, rows in spec.inputs.items():
        answer(f'Input "{name}" has {counted(rows, "row")}.')
    if not spec.inputs:
        needed = " ".join(f"--input {name}=PATH" for name in assumed_inputs(spec.recipe))
        answer(f"To check its columns too, add {needed.replace('document=', '')}")
