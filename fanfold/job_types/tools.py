"""The tools that agents can call: Fanfold's own, and those of job modules and plugins."""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar, get_type_hints

from pydantic import BaseModel

from fanfold.errors import ConfigError

F = TypeVar("F", bound=Callable[..., Any])

_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_-]{0,63}")


@dataclass(frozen=True)
class ToolContext:
    """What a tool is given besides its arguments."""

    id: str
    """Of this call. It is the same if the call is made again after a crash."""
    run_id: str
    session_id: str
    project_id: str
    _desk: Any = field(default=None, repr=False)


@dataclass(frozen=True)
class ToolDefinition:
    name: str
    description: str
    arguments: type[BaseModel]
    schema: dict[str, Any]
    function: Callable[[ToolContext, Any], Any]


_tools: dict[str, ToolDefinition] = {}


def tool(name: str) -> Callable[[F], F]:
    """Give agents a function as a tool. Its docstring tells the model what it is for."""
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise ConfigError('A tool needs a name without spaces, as in @fanfold.tool("add").')

    def register(function: F) -> F:
        parameters = list(inspect.signature(function).parameters)
        arguments = get_type_hints(function).get(parameters[1]) if len(parameters) == 2 else None
        if not (isinstance(arguments, type) and issubclass(arguments, BaseModel)):
            raise ConfigError(f'Tool "{name}" must take the context, and a Pydantic model.')
        if not (description := inspect.getdoc(function)):
            raise ConfigError(f'Tool "{name}" needs a docstring, which the model reads.')
        if name in _tools and _home(_tools[name].function) != _home(function):
            homes = f"{_home(_tools[name].function)} and {_home(function)}"
            raise ConfigError(f'Tool "{name}" is defined twice: by {homes}.')
        schema = arguments.model_json_schema()
        _tools[name] = ToolDefinition(name, description, arguments, schema, function)
        return function

    return register


def tools() -> Mapping[str, ToolDefinition]:
    return _tools


def _home(function: Callable[..., Any]) -> str:
    return f"{function.__module__}.{function.__qualname__}"
