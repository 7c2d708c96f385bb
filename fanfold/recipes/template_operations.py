"""The operators, filters and methods that a template may use.

Most make something about as large as what they were given, and pay afterwards. Those that can
make far more have a forecast, which is checked first.
"""

import html
import operator
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial, reduce
from string import Formatter
from typing import Any

from jinja2 import Environment, TemplateRuntimeError, Undefined, pass_context, pass_environment
from jinja2.filters import FILTERS, make_attrgetter
from jinja2.runtime import Context, LoopContext

from fanfold.recipes.allowance import ITEM_SIZE, paid_for, require, require_bits, size_of, spend
from fanfold.recipes.faults import quoted, suggestion
from fanfold.recipes.template_values import as_json, as_text, printed

Operation = Callable[..., Any]

# A search whose worst case is quadratic compares about this many characters for the price of one.
COMPARISONS_PER_CHARACTER = 1000

_PERCENT_WIDTH = re.compile(r"[%).][-+ #0]*(\d+|\*)")
_TAG = re.compile(r"<[^<>]*>")


def _multiply(left: Any, right: Any) -> Any:
    for repeated, times in ((left, right), (right, left)):
        if isinstance(repeated, str | list | tuple) and isinstance(times, int):
            require(size_of(repeated) * times)
    return left * right


def _power(base: Any, exponent: Any) -> Any:
    if isinstance(base, int) and isinstance(exponent, int):
        require_bits((base.bit_length() - 1) * exponent)
    return base**exponent


def _remainder(left: Any, right: Any) -> Any:
    if isinstance(left, str):
        values = right if isinstance(right, tuple) else (right,)
        star = max((abs(value) for value in values if isinstance(value, int)), default=0)
        widths = (star if width == "*" else int(width) for width in _PERCENT_WIDTH.findall(left))
        require(sum(widths) + left.count("%") * size_of(right))
    return left % right


OPERATORS: dict[str, Operation] = {
    "+": operator.add,
    "-": operator.sub,
    "/": operator.truediv,
    "//": operator.floordiv,
    "*": _multiply,
    "**": _power,
    "%": _remainder,
}


def _padding(text: str, width: int = 80, fill: str = " ") -> int:
    return width


def _indenting(text: str, width: int | str = 4, first: bool = False, blank: bool = False) -> int:
    return (len(text.splitlines()) + 1) * (len(width) if isinstance(width, str) else width)


def _replacing(text: str, old: object, new: object, count: int | None = None) -> int:
    found = text.count(str(old))
    return (found if count is None or count < 0 else min(found, count)) * len(str(new))


def _wrapping(
    text: str,
    width: int = 79,
    break_long_words: bool = True,
    wrapstring: str | None = None,
    break_on_hyphens: bool = True,
) -> int:
    long_words = sum(len(word) ** 2 for word in re.findall(r"\S{100,}| {100,}", text, re.ASCII))
    lines = len(text.splitlines()) + 2 * len(text) // max(width, 1)
    return long_words // COMPARISONS_PER_CHARACTER + lines * len(wrapstring or "\n")


def _searching(text: str, chars: str | None = None, *_: object, sep: str = "", **__: int) -> int:
    return len(text) * len(chars or sep or "") // COMPARISONS_PER_CHARACTER


def _batching(items: object, linecount: int, fill_with: object = None) -> int:
    return 0 if fill_with is None else linecount * ITEM_SIZE


def _rounding(number: float, precision: int = 0, method: str = "common") -> int:
    require_bits(abs(precision) * 4)
    return 0


_FORECASTS: dict[str, Callable[..., int]] = {
    **dict.fromkeys(["center", "ljust", "rjust", "zfill"], _padding),
    **dict.fromkeys(["trim", "strip", "lstrip", "rstrip", "rsplit", "rpartition"], _searching),
    "batch": _batching,
    "indent": _indenting,
    "replace": _replacing,
    "round": _rounding,
    "wordwrap": _wrapping,
}


def joined(items: Iterable[object], separator: str = "") -> str:
    texts = [printed(item) for item in items]
    spend(len(separator) * len(texts))
    return separator.join(texts)


def _attributes(environment: Environment, items: Iterable[Any], attribute: str | None) -> Any:
    return items if attribute is None else map(make_attrgetter(environment, attribute), items)


@pass_environment
def _join(environment: Environment, items: Any, d: object = "", attribute: Any = None) -> str:
    return joined(_attributes(environment, items, attribute), as_text(d))


@pass_environment
def _sum(environment: Environment, items: Any, attribute: Any = None, start: Any = 0) -> Any:
    addends = _attributes(environment, items, attribute)
    return reduce(lambda total, item: paid_for(total + item), addends, start)


@pass_environment
def _attr(environment: Environment, value: object, name: str) -> Any:
    return environment.getattr(value, name)


_TEXT_FILTERS: dict[str, Operation] = {
    **{
        name: FILTERS[name]
        for name in (
            *("capitalize", "center", "indent", "lower", "replace", "string", "title", "trim"),
            *("truncate", "upper", "wordcount", "wordwrap"),
        )
    },
    **dict.fromkeys(["e", "escape", "forceescape"], lambda text: html.escape(text)),
    "format": lambda text, *values, **named: _remainder(text, named or values),
    "safe": lambda text: text,
    "striptags": lambda text: html.unescape(" ".join(_TAG.sub("", text).split())),
}
_OTHER_FILTERS: dict[str, Operation] = {
    **{
        name: FILTERS[name]
        for name in (
            *("abs", "batch", "count", "d", "default", "dictsort", "filesizeformat", "first"),
            *("float", "groupby", "int", "items", "last", "length", "list", "map", "max", "min"),
            *("reject", "rejectattr", "reverse", "round", "select", "selectattr", "slice"),
            *("sort", "unique", "urlencode"),
        )
    },
    "attr": _attr,
    "join": _join,
    "pprint": partial(as_json, indent=2),
    "sum": _sum,
    "tojson": as_json,
}


def _metered(name: str, function: Operation, value: Any, /, *args: Any, **kwargs: Any) -> Any:
    if forecast := _FORECASTS.get(name):
        try:
            require(forecast(value, *args, **kwargs))
        except TypeError as error:
            raise TemplateRuntimeError(f"{quoted(name)} cannot take these arguments") from error
    spend(1)
    result = function(value, *args, **kwargs)
    if isinstance(result, Iterator):
        return [paid_for(item) for item in result if spend(ITEM_SIZE)]
    return result if result is value else paid_for(result)


def metered_filters() -> dict[str, Operation]:
    def metered(name: str, function: Operation) -> Operation:
        # Asking for the context also keeps Jinja from running the filter as it compiles.
        @pass_context
        def run(context: Context, value: Any, /, *args: Any, **kwargs: Any) -> Any:
            value = as_text(value) if name in _TEXT_FILTERS else value
            return _metered(name, partial(context.call, function), value, *args, **kwargs)

        return run

    return {name: metered(name, each) for name, each in (_TEXT_FILTERS | _OTHER_FILTERS).items()}


class _Formatter(Formatter):
    def get_field(self, field_name: str, args: Sequence[Any], kwargs: Mapping[str, Any]) -> Any:
        if "." in field_name or "[" in field_name:
            raise TemplateRuntimeError("format() takes whole values: pass the part that you need")
        return super().get_field(field_name, args, kwargs)

    def convert_field(self, value: Any, conversion: str | None) -> Any:
        return value if conversion is None else as_text(value)

    def format_field(self, value: Any, format_spec: str) -> str:
        require(sum(map(int, re.findall(r"\d+", format_spec))))
        value = value if isinstance(value, int | float) else as_text(value)
        return paid_for(format(value, format_spec))


_METHODS: dict[type, dict[str, Operation]] = {
    str: {
        **{
            name: getattr(str, name)
            for name in (
                *("capitalize", "casefold", "center", "count", "endswith", "find", "index"),
                *("isalnum", "isalpha", "isdigit", "islower", "isspace", "isupper", "ljust"),
                *("lower", "lstrip", "partition", "removeprefix", "removesuffix", "replace"),
                *("rjust", "rpartition", "rsplit", "rstrip", "split", "splitlines", "startswith"),
                *("strip", "title", "upper", "zfill"),
            )
        },
        "format": _Formatter().format,
        "join": lambda separator, items: joined(items, separator),
    },
    dict: {
        # Not `dict.get`, which would pass over the other letter cases of a column.
        "get": lambda fields, key, default=None: fields[key] if key in fields else default,  # noqa: SIM401
        "items": lambda fields: list(fields.items()),
        "keys": list,
        "values": lambda fields: list(fields.values()),
    },
    list: {"count": list.count, "index": list.index},
    LoopContext: {"changed": LoopContext.changed, "cycle": LoopContext.cycle},
}


def call_method(value: Any, name: str, /, *args: Any, **kwargs: Any) -> Any:
    if isinstance(value, Undefined):
        value._fail_with_undefined_error()
    methods = next((each for kind, each in _METHODS.items() if isinstance(value, kind)), {})
    if name not in methods:
        advice = suggestion(name, methods)
        raise TemplateRuntimeError(f"this value has no method {quoted(name)}. {advice}".rstrip())
    return _metered(name, methods[name], value, *args, **kwargs)
