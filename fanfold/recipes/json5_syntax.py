"""Reads JSON5, and so JSON."""

import re

import pyjson5

from fanfold.recipes.faults import quoted
from fanfold.recipes.syntax import MAX_DEPTH, TOO_DEEP, Parsed, SyntaxFault, repeated_key

MAX_REPEATED_KEYS = 100

_TOKEN = re.compile(
    r"""(?P<comment> //[^\n\u2028\u2029]* | /\*.*?\*/ )
      | "(?:[^"\\]|\\.)*+" | '(?:[^'\\]|\\.)*+' | [{}:] | [^\s{}\[\]:,"'/]+""",
    re.VERBOSE | re.DOTALL,
)
# pyjson5 tells the place and the cause of an error only inside its message.
_OFFSET = re.compile(r"near (\d+)")
_UNCLOSED = {
    "string": r"this string does not end on its line. Close it, or write a line break as \n.",
    "object": 'this "{" is never closed. Add its "}".',
    "array": 'this "[" is never closed. Add its "]".',
    "comment": 'this comment is never closed. Add its "*/".',
    "NumericLiteral": "this number cannot be read. If it is text, put it in quotes.",
}
_EXPECTED = {
    "comma": "Is a comma or a closing bracket missing before it?",
    "colon": "Put a colon between a name and its value.",
    "JSON5Value": 'A value belongs here; text goes in straight "quotes".',
}


def parse_json5(text: str) -> Parsed:
    try:
        document = pyjson5.decode(text, maxdepth=MAX_DEPTH)
    except pyjson5.Json5DecoderException as error:
        raise _explain(error, text) from error
    return Parsed(document, _repeated_keys(text))


def _explain(error: pyjson5.Json5DecoderException, text: str) -> SyntaxFault:
    said = str(error.message)
    near = _OFFSET.search(said)
    offset = max(int(near[1]) - 1, 0) if near else 0
    if isinstance(error, pyjson5.Json5NestingTooDeep):
        message = TOO_DEEP
    elif isinstance(error, pyjson5.Json5ExtraData):
        offset = len(text) - len(text[offset + 1 :].lstrip())
        message = "text follows the end of the recipe. Remove it, or check the brackets above."
    elif isinstance(error, pyjson5.Json5EOF):
        message = _advice(_UNCLOSED, said) or "the file ends before the recipe does."
    else:
        advice = _advice(_EXPECTED, said) or "Check the quotes, backslashes and commas here."
        message = f"unexpected {quoted(text[offset : offset + 1])}. {advice}"
    return SyntaxFault.at(text, offset, message)


def _advice(by_cause: dict[str, str], said: str) -> str | None:
    return next((advice for cause, advice in by_cause.items() if f"'{cause}'" in said), None)


def _repeated_keys(valid_text: str) -> list[SyntaxFault]:
    """The parser keeps the last of two equal keys and says nothing, so look for them here."""
    faults: list[SyntaxFault] = []
    open_objects: list[set[str]] = []
    previous, offset = "", 0
    for token in _TOKEN.finditer(valid_text):
        if token["comment"]:
            continue
        if token[0] == "{":
            open_objects.append(set())
        elif token[0] == "}":
            open_objects.pop()
        elif token[0] == ":":
            [key] = pyjson5.decode(f"{{{previous}:0}}")
            if key in open_objects[-1] and len(faults) < MAX_REPEATED_KEYS:
                faults.append(SyntaxFault.at(valid_text, offset, repeated_key(key)))
            open_objects[-1].add(key)
        previous, offset = token[0], token.start()
    return faults
