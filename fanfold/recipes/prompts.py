"""Renders a step's templates over a job's inputs."""

from collections.abc import Callable, Collection, Mapping, Sequence
from traceback import walk_tb
from typing import Any

from jinja2 import TemplateError, TemplateSyntaxError, nodes

from fanfold.artifacts import Artifact
from fanfold.errors import JobError
from fanfold.providers.chat import Message
from fanfold.recipes.allowance import Allowance, current_allowance
from fanfold.recipes.faults import quoted
from fanfold.recipes.models import Step
from fanfold.recipes.sandbox import compile_template, parse_condition, parse_template, sandbox
from fanfold.recipes.template_reading import payload_templates
from fanfold.recipes.template_values import Doc, as_text
from fanfold.text import storable_text

MAX_CAUSE_CHARACTERS = 500

# What an expression can raise when it meets a value that it was not written for.
_RENDERING_ERRORS = (
    TemplateError,
    ArithmeticError,
    AssertionError,  # how Jinja's `truncate` refuses its arguments
    AttributeError,
    LookupError,
    RecursionError,
    TypeError,
    ValueError,
)


class Prompt:
    """Compile once per step, then render from any thread."""

    def __init__(self, step: Step, params: Mapping[str, Any], preamble: str = "") -> None:
        def compiled(field: str, source: str | None) -> _Template | None:
            place = f"step {quoted(step.step_name)}, {field}"
            return None if source is None else _Template(place, source, parse_template, params)

        self._step = step
        self._opening = preamble and f"{preamble}\n\n"
        self._system = compiled("system", step.system)
        self._user = compiled("prompt", step.prompt)
        self._query = compiled("context.query", step.context.query)

    def render(self, docs: Sequence[Artifact], group: Any) -> list[Message]:
        text = self._user.render(docs, group) if self._user else _plain_prompt(self._step, docs)
        user: Message = {"role": "user", "content": self._opening + text}
        if self._system and (system := self._system.render(docs, group)):
            return [{"role": "system", "content": system}, user]
        return [user]

    def query(self, docs: Sequence[Artifact], group: Any) -> str:
        """What to search the inputs for, when only a part of them fits."""
        query = self._query.render(docs, group) if self._query else ""
        return query if query.strip() else self._step.description or self._step.step_name


class Payload:
    """What a step gives each job of a registered type."""

    def __init__(self, step: Step, params: Mapping[str, Any]) -> None:
        self._form = {**({"prompt": step.prompt} if step.prompt else {}), **(step.payload or {})}
        self._is_given = step.payload is not None or step.prompt is not None
        self._templates = {
            source: _Template(
                f"step {quoted(step.step_name)}, {place}", source, parse_template, params
            )
            for place, source in payload_templates(self._form)
        }

    def render(self, docs: Sequence[Artifact], group: Any, known: Collection[str]) -> Any:
        """Without a form, it is the first input's parts and columns, as far as they are `known`."""
        if self._is_given:
            return self._fill(self._form, docs, group)
        doc = docs[0]
        parts = {"key": doc.key, "text": doc.text, doc.text_field or "text": doc.text}
        parts |= doc.fields | (doc.data if isinstance(doc.data, dict) else {})
        return {name: value for name, value in parts.items() if name in known or not known}

    def _fill(self, form: Any, docs: Sequence[Artifact], group: Any) -> Any:
        if isinstance(form, dict):
            return {key: self._fill(item, docs, group) for key, item in form.items()}
        if isinstance(form, list):
            return [self._fill(item, docs, group) for item in form]
        return self._templates[form].render(docs, group) if isinstance(form, str) else form


class Condition:
    """A step's `where`."""

    def __init__(self, expression: str, params: Mapping[str, Any]) -> None:
        self._template = _Template("where", expression, parse_condition, params)

    def holds(self, doc: Artifact) -> bool:
        return bool(self._template.render([doc], None))


class _Template:
    def __init__(
        self,
        place: str,
        source: str,
        parse: Callable[[str], nodes.Template],
        params: Mapping[str, Any],
    ) -> None:
        self._place = place
        self._source = source
        self._params = dict(params)
        self._constants = {**sandbox().globals, "params": self._params}
        try:
            self._template = compile_template(parse(source))
        except TemplateSyntaxError as error:
            raise self._failure(error.lineno, str(error.message)) from error

    def render(self, docs: Sequence[Artifact], group: Any) -> str:
        views = list(map(Doc, docs))
        variables = {**self._constants, "docs": views, "group": group}
        if views:
            variables["doc"] = views[0]
        token = current_allowance.set(Allowance((list(docs), group, self._params)))
        try:
            # `Template.render` would double the time, by copying the globals for every call.
            context = self._template.new_context(variables, shared=True)
            return storable_text("".join(self._template.root_render_func(context)))
        except _RENDERING_ERRORS as error:
            raise self._failure(self._line_of(error), _cause(error)) from error
        finally:
            current_allowance.reset(token)

    def _line_of(self, error: Exception) -> int:
        lines = [
            line
            for frame, line in walk_tb(error.__traceback__)
            if frame.f_globals.get("__jinja_template__") is self._template
        ]
        return self._template.get_corresponding_lineno(lines[-1]) if lines else 1

    def _failure(self, line: int, cause: str) -> JobError:
        source = "".join(self._source.split("\n")[line - 1 : line]).strip()
        cause = storable_text(cause[:MAX_CAUSE_CHARACTERS])
        message = f"{self._place} line {line}, {quoted(source)}: {cause}"
        return JobError("template_error", message, {"line": line, "cause": cause})


def _cause(error: Exception) -> str:
    if isinstance(error, RecursionError):
        return "a macro or loop calls itself too deeply"
    cause = str(error)
    if isinstance(error, TypeError) and "NoneType" in cause:
        return f'{cause}. A value is null: test it with "is not none" first'
    if isinstance(error, TypeError) and "str" in cause and ("int" in cause or "float" in cause):
        return f'{cause}. This text is not a number: test it first, or convert it with "| float"'
    return cause


def _plain_prompt(step: Step, docs: Sequence[Artifact]) -> str:
    task = "\n".join(filter(None, [step.step_name, step.description]))
    return "\n\n".join([task, *map(_labelled, docs)])


def _labelled(doc: Artifact) -> str:
    label = [doc.type, doc.key and f"key: {doc.key}", doc.model and f"model: {doc.model}"]
    lines = [f"[{', '.join(filter(None, label))}]"]
    lines += [f"{name}: {as_text(value)}".rstrip() for name, value in doc.fields.items()]
    if body := as_text(doc.data if doc.text is None else doc.text):
        lines.append(body)
    return "\n".join(lines)
