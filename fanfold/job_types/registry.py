"""The job types that this process knows: those of plugins, and of the project's own modules."""

import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any, TypedDict, TypeVar, Unpack

from fanfold.errors import ConfigError
from fanfold.job_types.definition import CancelStrategy, Dedupe, Hook, JobDefinition
from fanfold.recipes.models import RetryPolicy

P = TypeVar("P")

_definitions: dict[str, JobDefinition[Any]] = {}


@dataclass(frozen=True)
class JobModules:
    """The `[jobs]` section of the configuration, and the folder that it was read in."""

    names: tuple[str, ...] = ()
    folder: str = ""


class Options(TypedDict, total=False):
    version: int
    priority: Any
    serial: bool
    concurrency: Callable[[Any], tuple[str, int] | None]
    dedupe: Dedupe
    dedupe_key: Callable[[Any], str | None]
    merge: Callable[[Any, Any], Any]
    reuse: bool
    retry: RetryPolicy
    is_retryable: Callable[[Exception], bool]
    timeout_seconds: float
    cancel: CancelStrategy
    grace_seconds: float
    on_queued: Hook[Any]
    on_started: Hook[Any]
    on_completed: Hook[Any]
    on_failed: Hook[Any]
    on_cancelled: Hook[Any]


def job(
    type: str, **options: Unpack[Options]
) -> Callable[[Callable[[Any, P], Any]], JobDefinition[P]]:
    """Register a handler as a job type. Its annotations are the payload's and result's schemas."""
    if callable(type):
        raise ConfigError('A job type needs a name, as in @fanfold.job("resize").')

    def register(handler: Callable[[Any, P], Any]) -> JobDefinition[P]:
        definition = JobDefinition(type=type, handler=handler, **options)
        earlier = _definitions.get(type)
        if earlier and _home(earlier) != _home(definition):
            raise ConfigError(
                f'Job type "{type}" is defined twice: by {_home(earlier)} and {_home(definition)}.'
            )
        _definitions[type] = definition
        return definition

    return register


def job_types() -> Mapping[str, JobDefinition[Any]]:
    _load_plugins()
    return _definitions


def load_job_types(modules: JobModules) -> Mapping[str, JobDefinition[Any]]:
    # At the end of the path, so that no file of the project hides one of Fanfold's.
    if modules.names and modules.folder not in sys.path:
        sys.path.append(modules.folder)
    for name in modules.names:
        _load(f'the job module "{name}"', partial(_import_own, name))
    return job_types()


@cache
def _load_plugins() -> None:
    for entry in entry_points(group="fanfold.jobs"):
        _load(f'the job plugin "{entry.name}"', entry.load)


def _import_own(name: str) -> None:
    package = import_module(name).__name__.partition(".")[0]
    if package in sys.stdlib_module_names or package in ("api", "cluster", "planner", "executors"):
        raise ImportError(f'Python or Fanfold already has a module "{package}". Rename yours.')


def _load(what: str, load: Callable[[], object]) -> None:
    try:
        load()
        for definition in _definitions.values():
            _ = definition.payload_schema, definition.result_schema  # a bad annotation shows now
    except Exception as error:
        raise ConfigError(f"Cannot load {what}: {type(error).__name__}: {error}") from error


def _home(definition: JobDefinition[Any]) -> str:
    return f"{definition.handler.__module__}.{definition.handler.__qualname__}"
