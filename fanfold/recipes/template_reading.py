"""Reads a step's templates without running them: their own faults, and what they ask for."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import Any

from jinja2 import TemplateSyntaxError, meta, nodes

from fanfold.recipes.faults import nearest, quoted, suggestion
from fanfold.recipes.models import Step
from fanfold.recipes.references import Reference, Root, Scope, find_references
from fanfold.recipes.sandbox import compile_template, parse_condition, parse_template, sandbox


@dataclass
class Reading:
    references: list[Reference] = field(default_factory=list)
    faults: list[tuple[int, str]] = field(default_factory=list)
    """Each with its line."""


def read_templates(step: Step) -> dict[str, Reading]:
    """Read each template of the step, by the name of its field."""
    sources = {
        "where": step.where,
        "system": step.system,
        "prompt": step.prompt,
        "context.query": step.context.query,
        **dict(payload_templates(step.payload)),
    }
    return {
        name: _read(source, is_condition=name == "where")
        for name, source in sources.items()
        if source is not None
    }


def payload_templates(value: Any, place: str = "payload") -> Iterator[tuple[str, str]]:
    """Each text in a step's payload is a template."""
    if isinstance(value, str):
        yield place, value
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from payload_templates(item, f"{place}.{key}")


def _read(source: str, is_condition: bool) -> Reading:
    scope: Scope = {"doc": Reference(Root.FIRST_DOC), "params": Reference(Root.PARAMS)}
    if not is_condition:
        scope |= {"docs": Reference(Root.DOCS), "group": None}
    parse = parse_condition if is_condition else parse_template
    reading = Reading()
    try:
        tree = parse(source)
        reading.faults += _unknown_filters(tree)
        reading.references = find_references(tree, dict(scope))
        reading.faults += _unknown_variables(tree, scope)
        compile_template(tree)
    except TemplateSyntaxError as error:
        reading.faults.append((error.lineno, f"{str(error.message).rstrip('.')}."))
    except RecursionError:
        reading.faults.append((1, "it is nested too deeply."))
    return reading


def _unknown_filters(tree: nodes.Template) -> list[tuple[int, str]]:
    """Report them, and rename them so that Jinja can compile the rest."""
    faults = []
    for kind, node_type, known, harmless in (
        ("filter", nodes.Filter, sandbox().filters, "string"),
        ("test", nodes.Test, sandbox().tests, "none"),
    ):
        for node in tree.find_all(node_type):
            if isinstance(node, nodes.Filter | nodes.Test) and node.name not in known:
                advice = suggestion(node.name, filter(str.isidentifier, known))
                faults.append((node.lineno, f"no {kind} {quoted(node.name)}. {advice}"))
                node.name = harmless
    return faults


def _unknown_variables(tree: nodes.Template, known: Collection[str]) -> list[tuple[int, str]]:
    # Jinja counts a name that is set inside an `if` as undeclared.
    assigned = {
        name.name
        for statement in tree.find_all((nodes.Assign, nodes.AssignBlock))
        for name in statement.find_all(nodes.Name)
        if name.ctx == "store"
    }
    unknown = meta.find_undeclared_variables(tree) - assigned - set(known)
    lines = {name.name: name.lineno for name in reversed(list(tree.find_all(nodes.Name)))}
    return sorted(
        (lines[name], f"no variable {quoted(name)}. {_variable_advice(name, known)}")
        for name in unknown
    )


def _variable_advice(name: str, known: Collection[str]) -> str:
    if name in ("docs", "group"):
        return 'It sees one input at a time, as "doc".'
    if meant := nearest(name, known):
        return f"Did you mean {quoted(meant)}?"
    return f"Write doc.{name} for a part or column of the input, or params.{name} for a --param."
