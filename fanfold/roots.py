"""Turns a request into the root job that the queue stores."""

from collections.abc import Callable
from typing import Any, TypeVar

from fanfold import ids
from fanfold.config import Config
from fanfold.errors import InputError, JobError
from fanfold.job_types.definition import JobDefinition
from fanfold.job_types.media import with_media
from fanfold.job_types.registry import load_job_types
from fanfold.jobs import ENDED, Priority, Status
from fanfold.recipes.faults import quoted, suggestion
from fanfold.runs import RunSpec
from fanfold.store.queue import NewRoot, Placement
from fanfold.store.spool import Spool
from fanfold.submission import fingerprint

T = TypeVar("T")

UNFINISHED = tuple(status for status in Status if status not in ENDED)

_DUPLICATES = {
    "single_flight": UNFINISHED,
    "drop_duplicate": (*UNFINISHED, Status.COMPLETED),
    "merge_duplicate": (Status.PENDING,),  # a job that has started has read its payload
}


def root_of_run(
    name: str, spec: RunSpec, inputs: Spool, placement: Placement, config: Config
) -> NewRoot:
    versions = {type: definition_of(type, config).version for type in spec.job_types}
    priority = Priority(placement.priority or Priority.BACKGROUND)
    makers = "".join(ids.digest(provider.identity) for provider in spec.media.values())
    request = fingerprint(spec.model_copy(update={"media": {}}), inputs.digest + makers)
    return NewRoot(name, spec, request, priority, versions, inputs=inputs)


def root_of_job(type: str, payload: Any, placement: Placement, config: Config) -> NewRoot:
    definition = definition_of(type, config)
    return _checked(lambda: _root_of_job(definition, payload, placement, config))


def definition_of(type: str, config: Config) -> JobDefinition[Any]:
    known = load_job_types(config.job_modules)
    if type not in known:
        advice = suggestion(type, known, "Name its module under [jobs] in fanfold.toml.")
        raise InputError(f"There is no job type {quoted(type)}. {advice}")
    return known[type]


def _root_of_job(
    definition: JobDefinition[Any], payload: Any, placement: Placement, config: Config
) -> NewRoot:
    spec = with_media(RunSpec.of_job(definition.type, payload), config.media)
    typed = definition.read_payload(payload, spec)

    def merged(waiting: RunSpec) -> NewRoot:
        assert definition.merge and waiting.job
        both = definition.merge(definition.read_payload(waiting.job.payload), typed)
        return _root_of_job(definition, definition.dump_payload(both), placement, config)

    return NewRoot(
        definition.type,
        spec,
        ids.digest([definition.type, payload]),
        Priority(placement.priority or definition.priority),
        {definition.type: definition.version},
        definition.limits(placement.project_id, typed),
        dedupe_key=definition.duplicate_key(placement.project_id, typed),
        duplicates=_DUPLICATES.get(definition.dedupe, ()),
        merge=(lambda waiting: _checked(lambda: merged(waiting))) if definition.merge else None,
    )


def _checked(apply_definition: Callable[[], T]) -> T:
    try:
        return apply_definition()
    except JobError as error:
        raise InputError(error.message) from None
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"The job type cannot take this payload: {cause}") from error
