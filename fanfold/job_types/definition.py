"""Everything that the engine knows about one job type."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Generic, Literal, TypeVar, get_args, get_type_hints

import orjson
from pydantic import TypeAdapter, ValidationError

from fanfold import ids
from fanfold.errors import ConfigError, Fault, JobError, ProviderError, RetryableError
from fanfold.jobs import JobType, Priority
from fanfold.recipes.models import RetryPolicy
from fanfold.text import storable_json

P = TypeVar("P")

Dedupe = Literal["single_flight", "drop_duplicate", "merge_duplicate", "none"]
CancelStrategy = Literal["interrupt", "signal"]

SHOWN_FAULTS = 5


@dataclass(frozen=True)
class JobEvent(Generic[P]):
    """What a hook is told."""

    id: str
    project_id: str
    payload: P
    result: Any = None
    error: dict[str, Any] | None = None


Hook = Callable[[JobEvent[P]], object]


def is_temporary(error: Exception) -> bool:
    if isinstance(error, ProviderError):
        return error.fault in (Fault.TRANSIENT, Fault.SLOW_DOWN)
    return isinstance(error, RetryableError | TimeoutError | ConnectionError)


@dataclass(frozen=True, kw_only=True, eq=False)
class JobDefinition(Generic[P]):
    type: str
    handler: Callable[[Any, P], Any]
    version: int = 1
    priority: Literal["interactive", "background"] = "background"
    serial: bool = False
    concurrency: Callable[[P], tuple[str, int] | None] | None = None
    dedupe: Dedupe = "none"
    dedupe_key: Callable[[P], str | None] | None = None
    merge: Callable[[P, P], P] | None = None
    reuse: bool = False
    retry: RetryPolicy | None = None
    is_retryable: Callable[[Exception], bool] = is_temporary
    timeout_seconds: float | None = None
    cancel: CancelStrategy = "interrupt"
    grace_seconds: float = 5.0
    on_queued: Hook[P] | None = field(default=None, repr=False)
    on_started: Hook[P] | None = field(default=None, repr=False)
    on_completed: Hook[P] | None = field(default=None, repr=False)
    on_failed: Hook[P] | None = field(default=None, repr=False)
    on_cancelled: Hook[P] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if fault := self._fault():
            raise ConfigError(f'Job type "{self.type}": {fault}')

    @property
    def is_async(self) -> bool:
        return inspect.iscoroutinefunction(self.handler)

    @cached_property
    def payload_schema(self) -> TypeAdapter[P]:
        _, payload = inspect.signature(self.handler).parameters
        return TypeAdapter(self._annotation(payload))

    @cached_property
    def result_schema(self) -> TypeAdapter[Any]:
        return TypeAdapter(self._annotation("return"))

    @cached_property
    def payload_fields(self) -> tuple[set[str], set[str]]:
        """The names that a payload can have, if it names any; and those that it must have."""
        schema = self.payload_schema.json_schema()
        is_open = schema.get("additionalProperties")
        return set(() if is_open else schema.get("properties", ())), set(schema.get("required", ()))

    def read_payload(self, payload: Any, spec: object = None) -> P:
        """`spec`, the job's run, is the validators' context."""
        try:
            return self.payload_schema.validate_json(orjson.dumps(payload), context=spec)
        except ValidationError as error:
            raise self._mismatch("payload", error) from None

    def dump_payload(self, payload: P) -> Any:
        return _as_json(self.payload_schema, payload)

    def dump_result(self, result: Any) -> Any:
        try:
            return _as_json(self.result_schema, self.result_schema.validate_python(result))
        except ValidationError as error:
            raise self._mismatch("result", error) from None
        except ValueError as error:
            raise JobError("invalid_result", f"The result is not JSON: {error}") from error

    def limits(self, project_id: str, payload: P) -> dict[str, int]:
        """The keys that the job counts against. All jobs take them in this order."""
        limits = {f"lane {project_id}": 1} if self.serial else {}
        if self.concurrency and (declared := self.concurrency(payload)):
            key, limit = declared
            if not isinstance(limit, int) or limit < 1:
                raise ValueError(f"the limit of a concurrency key must be 1 or more, not {limit!r}")
            limits[f"key {ids.place(ascii(key))}"] = limit
        return limits

    def duplicate_key(self, project_id: str, payload: P) -> str | None:
        """Jobs that share it are duplicates. By default, that takes equal payloads."""
        if self.dedupe == "none":
            return None
        key = self.dedupe_key(payload) if self.dedupe_key else self.dump_payload(payload)
        if self.dedupe_key and key is None:
            return None
        return ids.digest([project_id, self.type, storable_json(key)])

    def _annotation(self, name: str) -> Any:
        return get_type_hints(self.handler, include_extras=True).get(name, Any)

    def _mismatch(self, part: str, error: ValidationError) -> JobError:
        faults = [
            f"{'.'.join(map(str, (part, *fault['loc'])))}: {fault['msg']}"
            for fault in error.errors()[:SHOWN_FAULTS]
        ]
        message = f'The {part} does not suit job type "{self.type}". {"; ".join(faults)}.'
        return JobError(f"invalid_{part}", message, {"faults": faults})

    def _fault(self) -> str | None:
        if not isinstance(self.type, str) or not self.type or self.type in tuple(JobType):
            return 'it needs a name of its own, as in @fanfold.job("resize").'
        if len(inspect.signature(self.handler).parameters) != 2:
            return "its handler must take two arguments: the job, and the payload."
        choices = {"priority": tuple(Priority), "dedupe": get_args(Dedupe)}
        for name, known in (choices | {"cancel": get_args(CancelStrategy)}).items():
            if getattr(self, name) not in known:
                return f"{name} must be one of {', '.join(known)}."
        if (self.dedupe == "merge_duplicate") != (self.merge is not None):
            return 'dedupe="merge_duplicate" and a merge function go together.'
        if self.dedupe_key and self.dedupe == "none":
            return "dedupe_key does nothing without dedupe."
        if not isinstance(self.retry, RetryPolicy | None):
            return "retry must be a fanfold.RetryPolicy."
        if not isinstance(self.version, int) or self.version < 1:
            return "version must be a whole number, from 1."
        if self.grace_seconds < 0 or (
            self.timeout_seconds is not None and self.timeout_seconds <= 0
        ):
            return "grace_seconds cannot be negative, and timeout_seconds must be positive."
        return None


def _as_json(schema: TypeAdapter[Any], value: Any) -> Any:
    return storable_json(orjson.loads(schema.dump_json(value, by_alias=True, round_trip=True)))
