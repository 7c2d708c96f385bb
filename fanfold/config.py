"""The operator's file: reads fanfold.toml, and turns a model's name into its full settings."""

import difflib
import re
import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from fanfold.errors import ConfigError
from fanfold.job_types.registry import JobModules
from fanfold.providers.media import registry as media_providers
from fanfold.providers.media.settings import MediaSettings
from fanfold.providers.model_settings import EmbeddingSettings, ModelSettings, Provider
from fanfold.providers.prices import Price
from fanfold.settings import Settings

__all__ = ["Config", "EmbeddingSettings", "ModelSettings", "Price", "load_config"]

S = TypeVar("S", ModelSettings, EmbeddingSettings, MediaSettings)

DEFAULT_FILE = Path("fanfold.toml")
LOCAL = "local"
LOCAL_MODEL = "google/flan-t5-base"

_PROVIDERS: tuple[str, ...] = get_args(Provider)
_SECTIONS = ("models", "embeddings", "media", "jobs")
_KEY_FIELD = re.compile(r"(^|[_-])(api.?key|key|token|secret|password)$", re.IGNORECASE)
_FIELD_ADVICE = {
    "model": 'Give the name that the provider knows, such as model = "gpt-4o-mini".',
    "price_per_million": "Write it as { input = 0.15, output = 0.60 }, in US dollars.",
}


@dataclass(frozen=True)
class Config:
    models: Mapping[str, ModelSettings] = field(default_factory=dict)
    path: Path | None = None
    embeddings: EmbeddingSettings = field(default_factory=EmbeddingSettings)
    job_modules: JobModules = field(default_factory=JobModules)
    media: Mapping[str, MediaSettings] = field(default_factory=dict)

    def model(self, name: str) -> ModelSettings:
        """Resolve a configured name, `PROVIDER/MODEL`, or `local`."""
        if name in self.models:
            return self.models[name]
        if name == LOCAL:
            return _resolve(name, {"provider": LOCAL}, None)
        if "://" in name:
            raise ConfigError(
                f"A model's name cannot be a URL. Give it as base_url in {self._file}, "
                "under [models.NAME]."
            )
        provider, slash, model = name.partition("/")
        if not slash:
            known = [*self.models, LOCAL]
            raise ConfigError(
                f'No model "{name}".{_suggestion(name, known)} Use {_choices(known)}, '
                f"write PROVIDER/MODEL, or add [models.NAME] to {self._file}."
            )
        return _resolve(name, {"provider": provider, "model": model}, None)

    @property
    def _file(self) -> Path:
        return self.path or DEFAULT_FILE


def load_config(settings: Settings) -> Config:
    if settings.config is None and not DEFAULT_FILE.exists():
        return Config()
    path = (settings.config or DEFAULT_FILE).expanduser()
    document = _read(path)
    models, faults = {}, []
    for name, table in document.get("models", {}).items():
        try:
            models[name] = _resolve(name, table, path)
        except ConfigError as error:
            faults.append(str(error))
    media = {}
    for name, table in document.get("media", {}).items():
        try:
            media[name] = _resolve_media(name, table, path)
        except ConfigError as error:
            faults.append(str(error))
    try:
        embeddings = _resolve_embeddings(document.get("embeddings") or {"provider": LOCAL}, path)
    except ConfigError as error:
        faults.append(str(error))
    if faults:
        raise ConfigError("\n".join(faults))
    return Config(models, path, embeddings, _job_modules(document.get("jobs", {}), path), media)


def _job_modules(table: Any, path: Path) -> JobModules:
    names = table.get("modules", []) if isinstance(table, dict) else None
    is_list = isinstance(names, list) and all(isinstance(name, str) for name in names)
    if not is_list or set(table) - {"modules"}:
        raise ConfigError(f'{path}: under [jobs], write one line such as modules = ["my_jobs"].')
    return JobModules(tuple(names or ()), str(path.resolve().parent))


def _read(path: Path) -> dict[str, dict[str, Any]]:
    try:
        document = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except FileNotFoundError:
        raise ConfigError(f"{path}: no such file. Correct FANFOLD_CONFIG, or unset it.") from None
    except OSError as error:
        raise ConfigError(f"{path}: cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise ConfigError(f"{path}: not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path}: not valid TOML: {error}.") from None

    layout = "Each model's fields go under a line such as [models.fast]."
    for section in document:
        if section not in _SECTIONS:
            raise ConfigError(
                f'{path}: no section "{section}".{_suggestion(section, _SECTIONS)} {layout}'
            )
    tables = document.get("models", {})
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        raise ConfigError(f"{path}: a model has no name. {layout}")
    tables = document.get("media", {})
    if not isinstance(tables, dict) or not all(isinstance(t, dict) for t in tables.values()):
        raise ConfigError(f"{path}: a provider's fields go under a line such as [media.openai].")
    if not isinstance(document.get("embeddings", {}), dict):
        raise ConfigError(f"{path}: the embedding model's fields go under the line [embeddings].")
    return document


def _resolve(name: str, table: dict[str, Any], path: Path | None) -> ModelSettings:
    where = f'{path}, model "{name}"' if path else f'Model "{name}"'
    _check_layout(ModelSettings, f"models.{name}", table, where)
    fields = {**table, "name": name}
    if table["provider"] == LOCAL:
        fields.setdefault("model", LOCAL_MODEL)
    _anchor_folders(fields, path.parent if path else Path())
    return _validate(ModelSettings, fields, where)


def _resolve_embeddings(table: dict[str, Any], path: Path) -> EmbeddingSettings:
    where = f"{path}, [embeddings]"
    _check_layout(EmbeddingSettings, "embeddings", table, where)
    _anchor_folders(table, path.parent)
    return _validate(EmbeddingSettings, table, where)


def _resolve_media(name: str, table: dict[str, Any], path: Path) -> MediaSettings:
    where, installed = f"{path}, [media.{name}]", media_providers.installed()
    table = ({"provider": name} if name in installed else {}) | table
    _check_layout(MediaSettings, f"media.{name}", table, where, tuple(installed))
    provider = media_providers.provider_class(table["provider"])
    defaults = {"max_concurrency": provider.concurrency, **provider.defaults}
    if str(table.get("base_url", defaults.get("base_url"))).rstrip("/") != defaults.get("base_url"):
        defaults.pop("api_key_env", None)  # the vendor's key must not reach another server
    settings = _validate(MediaSettings, defaults | table | {"name": name}, where)
    if "base_url" in defaults and not settings.base_url:
        raise ConfigError(f"{where}: base_url is needed. Give the address of your server.")
    known = {name for action in provider.actions.values() for name in action.params.model_fields}
    for param in sorted(settings.params.keys() - known):
        raise ConfigError(f'{where}: params has no "{param}".{_suggestion(param, known)}')
    return settings


def _validate(kind: type[S], fields: dict[str, Any], where: str) -> S:
    try:
        return kind.model_validate(fields, strict=True)
    except ValidationError as error:
        # A default that waits on a faulty field is no fault of its own.
        causes = [e for e in error.errors() if e["type"] != "default_factory_not_called"]
        raise ConfigError("\n".join(f"{where}: {_explain(e)}" for e in causes)) from None


def _check_layout(
    kind: type[S],
    heading: str,
    table: dict[str, Any],
    where: str,
    providers: tuple[str, ...] = _PROVIDERS,
) -> None:
    known = [name for name in kind.model_fields if name != "name"]
    if faults := list(_layout_faults(heading, table, known, providers)):
        raise ConfigError("\n".join(f"{where}: {fault}" for fault in faults))


def _layout_faults(
    heading: str, table: dict[str, Any], known: list[str], providers: tuple[str, ...]
) -> Iterable[str]:
    section, _, name = heading.partition(".")
    for key, value in table.items():
        if key in known:
            continue
        if _KEY_FIELD.search(key):
            yield (
                f'no field "{key}": keys stay out of this file. Put the key in an environment '
                "variable, and give that variable's name as api_key_env."
            )
        elif name and isinstance(value, dict) and "provider" in value:
            yield f'a name with a dot needs quotes. Write [{section}."{name}.{key}"].'
            return
        else:
            advice = _suggestion(key, known) or f" The fields are {', '.join(known)}."
            yield f'no field "{key}".{advice}'
    provider = table.get("provider")
    if not isinstance(provider, str):
        yield f"provider is needed. Use {_choices(providers)}."
    elif provider not in providers:
        advice = _suggestion(provider, providers) or (
            f' Use {_choices(providers)}; "openai" with a base_url reaches any compatible server.'
        )
        yield f'no provider "{provider}".{advice}'


def _anchor_folders(fields: dict[str, Any], folder: Path) -> None:
    """Make paths absolute: the executors that read them have another working folder."""

    def anchored(source: str) -> str:
        path = Path(source).expanduser() if source.startswith("~/") else folder / source
        is_path = source.startswith((".", "~/", "/")) or (source and path.is_dir())
        return str(path.resolve()) if is_path else source

    model, tokenizer = fields.get("model"), fields.get("tokenizer")
    if fields["provider"] == LOCAL and isinstance(model, str):
        fields["model"] = anchored(model)
    if isinstance(tokenizer, str) and tokenizer.startswith("hf:"):
        fields["tokenizer"] = "hf:" + anchored(tokenizer.removeprefix("hf:"))


def _explain(error: ErrorDetails) -> str:
    """Say what is wrong without quoting the value, which may be a key pasted in the wrong place."""
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    place = ".".join(map(str, error["loc"]))
    advice = _FIELD_ADVICE.get(str(error["loc"][0]), "")
    match error["type"]:
        case "missing" | "string_too_short":
            fault = "is needed"
        case "extra_forbidden":
            fault = "is not a field"
        case "model_type":
            fault = "should be a table"
        case _:
            fault = error["msg"].removeprefix("Input ")
    return f"{place} {fault}. {advice}".rstrip()


def _suggestion(name: str, known: Iterable[str]) -> str:
    nearest = difflib.get_close_matches(name.lower(), list(known), n=1)
    return f' Did you mean "{nearest[0]}"?' if nearest else ""


def _choices(names: Iterable[str]) -> str:
    return " or ".join(f'"{name}"' for name in dict.fromkeys(names))
