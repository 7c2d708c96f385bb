"""`fanfold check`."""

from api.cli.terminal import answer, counted, say
from fanfold.config import load_config
from fanfold.providers import missing_key
from fanfold.recipes.checking import assumed_inputs
from fanfold.settings import load_settings
from fanfold.submission import RunRequest, specify


def check(request: RunRequest) -> None:
    spec = specify(request, load_config(load_settings()))
    answer(f"{request.draft.origin} is sound: {counted(len(spec.recipe.steps), 'step')}.")
    for name, rows in spec.inputs.items():
        answer(f'Input "{name}" has {counted(rows, "row")}.')
    for model in spec.models.values():
        if variable := missing_key(model):
            say(f'Warning: model "{model.name}" needs a key, and {variable} is not set.')
    if not spec.inputs:
        needed = " ".join(f"--input {name}=PATH" for name in assumed_inputs(spec.recipe))
        answer(f"To check its columns too, add {needed.replace('document=', '')}")
