"""The checks on one step: that its fields agree with each other, and with what reaches it."""

from collections.abc import Callable, Collection, Iterator, Sequence

from fanfold.job_types.registry import job_types
from fanfold.jobs import SESSION_JOBS
from fanfold.recipes.faults import nearest, quoted, suggestion
from fanfold.recipes.models import DependencyPolicy, Step
from fanfold.recipes.references import Reference, Root
from fanfold.recipes.schemas import schema_faults
from fanfold.recipes.shapes import Shape
from fanfold.recipes.strategies import BuiltIn, strategy_names
from fanfold.recipes.template_reading import read_templates
from fanfold.recipes.template_values import ARTIFACT_PARTS

JOB_TYPES = ("execute", "plan")

WasRead = Callable[..., bool]
"""Tells whether the field at these keys is as the user wrote it, and not dropped for a fault."""


def field_faults(step: Step, was_read: WasRead) -> Iterator[str]:
    if was_read("granularity_strategy"):
        yield from _strategy_faults(step, was_read)
    if was_read("job_type_to_create"):
        yield from _job_type_faults(step, was_read)
    if was_read("dependency_policy"):
        yield from policy_faults(step.dependency_policy)
        if step.dependency_policy.eager and step.dependency_policy.type == "all":
            yield '"eager" cannot start early when "all" inputs are needed. Use "any" or "quorum".'
    if step.output_schema is not None:
        yield from schema_faults(step.output_schema)
    if step.prompt is not None and not step.prompt.strip():
        yield '"prompt" is empty. Write one, or remove it to send the description and the inputs.'
    has_query = step.context.query or step.description
    may_have_query = has_query or not (was_read("context") and was_read("description"))
    if step.context.overflow == "retrieve" and not may_have_query:
        yield 'overflow "retrieve" has nothing to search for. Add "context.query" or "description".'


def _strategy_faults(step: Step, was_read: WasRead) -> Iterator[str]:
    strategy, known = step.granularity_strategy, strategy_names()
    if strategy not in known:
        yield f"no strategy {quoted(strategy)}. {suggestion(strategy, known)}"
        return
    if step.group_by and strategy != BuiltIn.PER_SOURCE_GROUP:
        yield f'{quoted(strategy)} takes no "group_by". Remove it, or use "per_source_group".'
    entries = len(step.inputs_required)
    if strategy == BuiltIn.PAIRWISE_BY_ORIGIN and entries != 2 and was_read("inputs_required"):
        yield (
            f'{quoted(strategy)} needs two entries in "inputs_required", not {entries}: '
            "the originals, then what came from them."
        )


def _job_type_faults(step: Step, was_read: WasRead) -> Iterator[str]:
    job_type = step.job_type_to_create
    if step.is_typed and job_type not in (usable := job_types().keys() - SESSION_JOBS):
        advice = suggestion(job_type, [*JOB_TYPES, *sorted(usable)])
        yield f"no job type {quoted(job_type)}. {advice}"
        return
    if step.is_typed:
        yield from _payload_faults(step, was_read)
    elif step.payload is not None:
        yield '"payload" is for a registered job type. Name one in "job_type_to_create".'
    if job_type != "plan":
        if step.recipe:
            yield 'only a "plan" job runs a nested "recipe". Add job_type_to_create: "plan".'
    else:
        if not step.recipe and was_read("recipe"):
            yield 'a "plan" job needs a nested "recipe". Add one, or make it an "execute" job.'
        for name in ("prompt", "system", "output_schema"):
            if getattr(step, name) is not None:
                yield f'a "plan" job calls no model. Move {quoted(name)} into a step of its recipe.'


def _payload_faults(step: Step, was_read: WasRead) -> Iterator[str]:
    job_type = quoted(step.job_type_to_create)
    for name in ("system", "output_schema", "temperature", "max_output_tokens"):
        if getattr(step, name) is not None:
            yield f'a {job_type} job takes no {quoted(name)}. Give it what it needs in "payload".'
    if (step.payload is None and step.prompt is None) or not was_read("payload"):
        return  # its payload is its input's columns
    given = {*(step.payload or ()), *(["prompt"] if step.prompt else [])}
    known, required = job_types()[step.job_type_to_create].payload_fields
    for name in sorted(required - given):
        yield f'a {job_type} job needs {quoted(name)}. Add it to "payload".'
    for name in sorted(given - known) if known else ():
        yield f"a {job_type} job's payload has no {quoted(name)}. {suggestion(name, known)}"


def policy_faults(policy: DependencyPolicy) -> Iterator[str]:
    if policy.type == "quorum" and policy.min_successful_children is None:
        yield 'a "quorum" needs "min_successful_children". Say how many must succeed.'
    if policy.type != "quorum" and policy.min_successful_children is not None:
        yield '"min_successful_children" applies only to a quorum. Add type: "quorum".'


def reading_faults(
    step: Step, entries: Sequence[Shape], params: Collection[str] | None, was_read: WasRead
) -> Iterator[str]:
    """What the step asks for and will not find. `entries` follow its `inputs_required`."""
    arriving = Shape.any_of(entries)
    prepared = [prepared_shape(step, entry, was_read) for entry in entries]
    every = Shape.any_of(prepared)
    first = prepared[0] if step.granularity_strategy == BuiltIn.PAIRWISE_BY_ORIGIN else every

    if step.unnest and (
        fault := arriving.field_fault(step.unnest) or arriving.list_fault(step.unnest)
    ):
        yield f'"unnest": {fault}'
    if step.split and (fault := every.text_fault()):
        yield f'"split": {fault}'
    if step.group_by == "data" and not every.has_column("data"):
        yield '"group_by": name one field of the data, as in "data.topic".'
    elif step.group_by and (fault := every.field_fault(step.group_by)):
        yield f'"group_by": {fault}'

    for name, reading in read_templates(step).items():
        faults = list(reading.faults)
        for reference in reading.references:
            shape = first if reference.root is Root.FIRST_DOC else every
            if fault := _reference_fault(reference, arriving if name == "where" else shape, params):
                faults.append((reference.line, fault))
        first_lines: dict[str, int] = {}
        for line, fault in sorted(faults):
            first_lines.setdefault(fault, line)
        for fault, line in first_lines.items():
            yield f"{quoted(name)} line {line}: {fault}"


def prepared_shape(step: Step, arriving: Shape, was_read: WasRead) -> Shape:
    """The shape of the step's inputs when its strategy gets them."""
    if not was_read("unnest"):
        return Shape(arriving.columns, text_fields=arriving.text_fields)
    return arriving.unnested(step.unnest) if step.unnest else arriving


def _reference_fault(
    reference: Reference, shape: Shape, params: Collection[str] | None
) -> str | None:
    if reference.optional or not reference.path:
        return None
    name, *rest = reference.path
    if reference.root is Root.PARAMS:
        if params is None or name in params:
            return None
        advice = f"Pass --param {name}=VALUE."
        if meant := nearest(name, params):
            advice = f"Did you mean {quoted(meant)}? If not, pass --param {name}=VALUE."
        return f"no parameter {quoted(name)} was given. {advice}"
    if name == "text":
        return shape.text_fault()
    if name == "data" and not shape.has_column(name):
        return shape.data_fault(rest)
    column = column_of(reference)
    fault = shape.column_fault(column) if column else None
    if fault and column == name and (part := nearest(name, ARTIFACT_PARTS, likeness=0.75)):
        return f"no column {quoted(name)}. Did you mean {quoted(part)}?"
    return fault


def column_of(reference: Reference) -> str | None:
    if reference.root is Root.PARAMS:
        return None
    match reference.path:
        case ("fields", name, *_):
            return name
        case (name, *_) if name not in ARTIFACT_PARTS:
            return name
    return None
