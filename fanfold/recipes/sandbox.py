"""A Jinja environment in which a template can change nothing, and pays for all that it does."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from jinja2 import (
    StrictUndefined,
    Template,
    TemplateSyntaxError,
    Undefined,
    nodes,
    pass_context,
)
from jinja2.parser import Parser
from jinja2.runtime import Context, LoopContext
from jinja2.sandbox import ImmutableSandboxedEnvironment
from jinja2.utils import Joiner, Namespace
from jinja2.visitor import NodeTransformer

from fanfold.recipes.allowance import ITEM_SIZE, MAX_INTEGER_BITS, TURN_SIZE, paid_for, spend
from fanfold.recipes.comparisons import compared, comparison_tests
from fanfold.recipes.template_operations import OPERATORS, call_method, joined, metered_filters
from fanfold.recipes.template_values import Doc, Missing, printed

Result = TypeVar("Result")

_REFUSED_TAGS: dict[type[nodes.Node], str] = {
    nodes.Block: "block",
    nodes.Extends: "extends",
    nodes.FromImport: "from",
    nodes.Import: "import",
    nodes.Include: "include",
    nodes.ScopedEvalContextModifier: "autoescape",
}


class _Namespace(Namespace):
    def __repr__(self) -> str:
        return "<namespace>"  # what it holds may be shared many times over, unpaid


def _range(*bounds: int) -> list[int]:
    numbers = range(*bounds)
    spend(len(numbers) * ITEM_SIZE * (1 + max(map(int.bit_length, bounds)) // 64))
    return list(numbers)


@pass_context  # keeps Jinja from working out `{{ ... }}` as it compiles
def _finalize(context: Context, value: object) -> str:
    return printed(value)


class Sandbox(ImmutableSandboxedEnvironment):
    intercepted_binops = frozenset(OPERATORS)

    def __init__(self) -> None:
        super().__init__(undefined=StrictUndefined, finalize=_finalize, optimized=False)
        self.filters = metered_filters()
        self.tests.update(comparison_tests())
        self.tests["divisibleby"] = lambda value, num: OPERATORS["%"](value, num) == 0
        self.tests["even"] = lambda value: OPERATORS["%"](value, 2) == 0
        self.tests["odd"] = lambda value: OPERATORS["%"](value, 2) == 1
        self.globals = {
            "dict": lambda *pairs, **named: paid_for(dict(*pairs, **named)),
            "joiner": Joiner,
            "namespace": _Namespace,
            "range": _range,
        }

    def getattr(self, obj: Any, attribute: Any) -> Any:
        """Find the user's value. Python's attributes are out of reach, so none can hide one."""
        if type(obj) is Doc:
            return obj.find(str(attribute))
        if isinstance(obj, dict | list | tuple | str | Undefined):
            try:
                return obj[attribute]
            except (LookupError, TypeError):
                pass
        is_jinjas = isinstance(obj, LoopContext | Namespace)
        if is_jinjas or attribute in getattr(type(obj), "_fields", ()):  # a `groupby` pair
            return super().getattr(obj, attribute)
        return Missing(obj=obj, name=attribute, hint="field")

    def getitem(self, obj: Any, argument: Any) -> Any:
        return self.getattr(obj, argument)

    def call(self, context: Context, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if function in (spend, paid_for, compared):  # called on every turn, so kept short
            return function(*args)
        return super().call(context, function, *args, **kwargs)

    def call_binop(self, context: Context, operator: str, left: Any, right: Any) -> Any:
        return paid_for(OPERATORS[operator](left, right))


@cache
def sandbox() -> Sandbox:
    return Sandbox()


def parse_template(source: str) -> nodes.Template:
    return _within_limits(lambda: sandbox().parse(source))


def parse_condition(source: str) -> nodes.Template:
    """Parse an expression, as a template that prints something only if it holds."""

    def parse() -> nodes.Template:
        if source.lstrip().startswith("{{"):
            raise TemplateSyntaxError("write the expression without {{ and }}", 1)
        parser = Parser(sandbox(), source, state="variable")
        test = parser.parse_expression()
        if not parser.stream.eos:
            parser.fail(f"unexpected {parser.stream.current.value!r} after the expression")
        holds = nodes.If(test, [nodes.Output([nodes.TemplateData("yes")])], [], [])
        tree = nodes.Template([holds])
        tree.set_lineno(1).set_environment(sandbox())
        return tree

    return _within_limits(parse)


def compile_template(tree: nodes.Template) -> Template:
    """Compile a parsed template, using up the tree."""

    def compile_metered() -> Template:
        metered = _Meters().visit(tree).set_environment(sandbox())
        return sandbox().from_string(metered)

    return _within_limits(compile_metered)


def _within_limits(work: Callable[[], Result]) -> Result:
    try:
        return work()
    except (RecursionError, MemoryError) as error:
        raise TemplateSyntaxError("it is nested too deeply", 1) from error
    except (SyntaxError, ValueError) as error:  # Python's own limits, on blocks and on digits
        raise TemplateSyntaxError(str(error.args[0]), 1) from error


def _call(function: Callable[..., object], line: int, *args: nodes.Expr) -> nodes.Call:
    callee = nodes.ImportedName(f"{function.__module__}.{function.__name__}", lineno=line)
    return nodes.Call(callee, list(args), [], None, None, lineno=line)


class _Meters(NodeTransformer):
    """Adds payments where Jinja would loop or make a value without asking the environment."""

    def visit(self, node: nodes.Node, *args: Any, **kwargs: Any) -> Any:
        line = node.lineno
        if tag := _REFUSED_TAGS.get(type(node)):
            raise TemplateSyntaxError(f"a prompt cannot use {{% {tag} %}}", line)
        match node := self.generic_visit(node):
            case nodes.For() | nodes.Macro() | nodes.CallBlock():
                self._charge_each_turn(node)
            case nodes.Concat():
                return _call(joined, line, nodes.List(node.nodes))
            case nodes.Compare():
                chain = [nodes.Tuple([nodes.Const(op.op), op.expr], "load") for op in node.ops]
                return _call(compared, line, node.expr, *chain)
            case nodes.Call(node=nodes.Getattr() as method):
                call = _call(call_method, line, method.node, nodes.Const(method.attr))
                node.node, node.args = call.node, call.args + node.args
            case nodes.Const(value=int() as number) if number.bit_length() > MAX_INTEGER_BITS:
                raise TemplateSyntaxError("a number is too large", line)
            case (
                nodes.List()
                | nodes.Dict()
                | nodes.Test()
                | nodes.Tuple(ctx="load")
                | nodes.Getitem(arg=nodes.Slice())
                | nodes.Name(name="varargs" | "kwargs", ctx="load")
            ):
                return _call(paid_for, line, node)
        return node

    def _charge_each_turn(self, node: nodes.For | nodes.Macro | nodes.CallBlock) -> None:
        line = node.lineno
        literal_text = sum(len(text.data) for text in node.find_all(nodes.TemplateData))
        payment = _call(spend, line, nodes.Const(TURN_SIZE + literal_text))
        node.body.insert(0, nodes.ExprStmt(payment, lineno=line))
        if isinstance(node, nodes.For) and node.test:
            node.test = nodes.And(
                _call(spend, line, nodes.Const(TURN_SIZE)), node.test, lineno=line
            )
