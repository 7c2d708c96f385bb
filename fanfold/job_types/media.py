"""The payload and the result of `media_generation`, and the providers that a run may use."""

import re
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from fanfold.errors import JobError, RecipeError
from fanfold.jobs import MEDIA_GENERATION
from fanfold.providers.media import Action, Params
from fanfold.providers.media.registry import provider_class
from fanfold.providers.media.settings import MediaSettings
from fanfold.recipes.faults import quoted
from fanfold.recipes.models import Step
from fanfold.runs import RunSpec

Media = Mapping[str, MediaSettings]

DEFAULT_ACTION = "txt2img"

_RUN_PARAMETER = re.compile(r"\{\{\s*params\.(\w+)\s*\}\}")
_TEMPLATE = re.compile(r"\{[{%#]")


class SourceData(BaseModel):
    model_config = ConfigDict(extra="forbid")

    artifact_id: Annotated[str, Field(pattern="^[0-9a-f]{16,32}$")] | None = None
    """A result of `media_generation` in the same project. In a recipe, the job's first input."""
    image: Annotated[int, Field(ge=1, le=1000)] = 1


class MediaPayload(BaseModel):
    model_config = ConfigDict(extra="forbid")

    provider: str
    action_type: str = DEFAULT_ACTION
    prompt: str = ""
    params: dict[str, Any] = {}
    source_data: SourceData = SourceData()

    _settings: MediaSettings = PrivateAttr()
    _options: Params = PrivateAttr()

    @property
    def settings(self) -> MediaSettings:
        return self._settings

    @property
    def options(self) -> Params:
        """`params`, with the operator's and the defaults."""
        return self._options

    @property
    def action(self) -> Action:
        return _action(self._settings, self.action_type, ())

    @model_validator(mode="after")
    def _suits_provider(self, info: ValidationInfo) -> Self:
        spec = info.context
        assert isinstance(spec, RunSpec)
        settings = self._settings = _settings(spec.media, self.provider)
        action, name = _action(settings, self.action_type, self.params), quoted(self.action_type)
        if action.needs_prompt != bool(self.prompt.strip()):
            raise _invalid(
                f"Action {name} {'needs a' if action.needs_prompt else 'takes no'} prompt."
            )
        if action.source and spec.job and not self.source_data.artifact_id:
            raise _invalid(f"Action {name} needs source_data.artifact_id: the image to work on.")
        if not action.source and self.source_data.model_fields_set:
            raise _invalid(f"Action {name} takes no source_data.")
        fixed = {k: v for k, v in settings.params.items() if k in action.params.model_fields}
        try:
            self._options = action.params.model_validate(self.params | fixed)
        except ValidationError as error:
            faults = (f"params.{'.'.join(map(str, e['loc']))}: {e['msg']}." for e in error.errors())
            raise _invalid(" ".join(faults)) from None
        return self


class StoredImage(BaseModel):
    media_type: str
    size: int
    sha256: str
    provider_image_id: str | None


class MediaResult(BaseModel):
    """It holds no id of Fanfold's, so that another run can reuse it as it is."""

    provider: str
    action_type: str
    provider_job_id: str | None
    images: list[StoredImage]


def with_media(spec: RunSpec, configured: Media) -> RunSpec:
    """Add the settings of the providers that it names. Refuses what is known to be wrong."""
    media: dict[str, MediaSettings] = {}
    for step in spec.recipe.all_steps():
        if step.job_type_to_create != MEDIA_GENERATION:
            continue
        try:
            media |= _named_by(step, spec, configured)
        except JobError as error:
            raise RecipeError([f"Step {quoted(step.step_name)}: {error.message}"]) from None
    return spec.model_copy(update={"media": media}) if media else spec


def with_present_limits(spec: RunSpec, configured: Media) -> RunSpec:
    """For `resume`: a host, a size or a price may be all that kept a paid image from arriving."""
    changed = {
        name: now
        for name, then in spec.media.items()
        if (now := configured.get(name)) and now.identity == then.identity
    }
    return spec.model_copy(update={"media": spec.media | changed})


def _named_by(step: Step, spec: RunSpec, configured: Media) -> Media:
    if spec.job:  # reading its payload finds every fault
        name = spec.job.payload.get("provider") if isinstance(spec.job.payload, dict) else None
        return {name: configured[name]} if name in list(configured) else configured
    form = step.payload or {}
    name = _known_now(form.get("provider"), spec.params)
    if name is None and configured:
        return configured  # each row chooses
    settings = _settings(configured, name or "")
    if action_type := _known_now(form.get("action_type", DEFAULT_ACTION), spec.params):
        params = form.get("params")
        _action(settings, action_type, params if isinstance(params, dict) else ())
    return {settings.name: settings}


def _known_now(template: Any, params: Mapping[str, Any]) -> str | None:
    if not isinstance(template, str):
        return None
    text = _RUN_PARAMETER.sub(lambda found: str(params.get(found[1], found[0])), template)
    return None if _TEMPLATE.search(text) else text


def _settings(media: Media, name: str) -> MediaSettings:
    if name in media:
        return media[name]
    advice = f"Use {_choices(media)}, or add" if media else "None is configured: add"
    raise _invalid(
        f"There is no media provider {quoted(name)}. {advice} [media.NAME] to fanfold.toml."
    )


def _action(settings: MediaSettings, action_type: str, params: Collection[str]) -> Action:
    actions, who = provider_class(settings.provider).actions, quoted(settings.name)
    if action_type not in actions:
        raise _invalid(
            f"Media provider {who} has no action {quoted(action_type)}. Use {_choices(actions)}."
        )
    action = actions[action_type]
    free = [name for name in action.params.model_fields if name not in settings.params]
    for name in params:
        if name in settings.params:  # the price may depend on it
            raise _invalid(f"The configuration of {who} fixes params.{name}. Leave it out.")
        if name not in free:
            advice = f"Use {_choices(free)}." if free else "It takes none."
            raise _invalid(f'Action "{action_type}" of {who} has no param {quoted(name)}. {advice}')
    return action


def _choices(names: Collection[str]) -> str:
    return " or ".join(map(quoted, names))


def _invalid(message: str) -> JobError:
    return JobError("invalid_payload", message)
