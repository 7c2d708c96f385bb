"""The image providers that are installed. Each is imported only when it is named."""

import os
from functools import cache
from importlib.metadata import EntryPoint, entry_points

from fanfold.errors import ConfigError, Fault, ProviderError
from fanfold.providers.media.interface import MediaProvider
from fanfold.providers.media.settings import MediaSettings

GROUP = "fanfold.media"

_BUILT_IN = {
    "openai": "fanfold.providers.media.openai_images:OpenAIImages",
    "leonardo": "fanfold.providers.media.leonardo:Leonardo",
    "midjourney": "fanfold.providers.media.midjourney:Midjourney",
}


@cache
def installed() -> dict[str, EntryPoint]:
    built_in = {name: EntryPoint(name, home, GROUP) for name, home in _BUILT_IN.items()}
    return {entry.name: entry for entry in entry_points(group=GROUP)} | built_in


@cache
def provider_class(name: str) -> type[MediaProvider]:
    if name not in installed():
        raise ConfigError(f'No media provider "{name}" is installed in this process.')
    try:
        found = installed()[name].load()
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise ConfigError(f'Cannot load the media provider "{name}": {cause}') from error
    is_provider = isinstance(found, type) and issubclass(found, MediaProvider)
    if not (is_provider and hasattr(found, "concurrency") and hasattr(found, "actions")):
        raise ConfigError(
            f'The media provider "{name}" must be a MediaProvider with concurrency and actions.'
        )
    return found  # type: ignore[no-any-return]


def open_provider(settings: MediaSettings) -> MediaProvider:
    variable = settings.api_key_env
    key = os.environ.get(variable, "").strip() if variable else ""
    if variable and not (key and key.isascii() and key.isprintable()):
        raise ProviderError(
            Fault.MISCONFIGURED,
            f'Media provider "{settings.name}" needs a key in {variable}, which the executors '
            "lack. Set it where Fanfold or its Ray nodes are started.",
            unbilled=True,
        )
    return provider_class(settings.provider)(settings, key)
