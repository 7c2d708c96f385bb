"""The checks of recipes and inputs speak of options and paths. A caller knows fields and names."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from fanfold.errors import InputError, RecipeError

_OPTIONS_AS_FIELDS = {
    r"--param (\S+)=VALUE": r'"params.\1"',
    r"--input (\S+)=PATH": r'"inputs.\1"',
    r"--param\b": "parameter",
    r"--input\b": '"inputs"',
    r"--text-field\b": '"text_field"',
    r"--encoding\b": '"encoding"',
}

_warnings: ContextVar[list[str]] = ContextVar("warnings")


class _Collector(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _warnings.get([]).append(record.getMessage())


_COLLECTOR = _Collector(logging.WARNING)


@contextmanager
def messages_for_the_caller(folder: str) -> Iterator[list[str]]:
    """Rewords errors, and gathers the readers' warnings. Uploads lie in `folder`/NUMBER/."""

    def reworded(message: str) -> str:
        message = re.sub(rf"{re.escape(folder)}/\d+/", "", message)
        for option, field in _OPTIONS_AS_FIELDS.items():
            message = re.sub(option, field, message)
        return message

    logger = logging.getLogger("fanfold.inputs")
    logger.addHandler(_COLLECTOR)  # which does nothing the second time
    logger.propagate = False  # they are about the caller's files, not about the server
    warnings: list[str] = []
    outside = _warnings.set(warnings)
    try:
        yield warnings
    except RecipeError as error:
        raise RecipeError([reworded(fault) for fault in error.faults]) from None
    except InputError as error:
        raise InputError(reworded(str(error))) from None
    finally:
        _warnings.reset(outside)
    warnings[:] = map(reworded, warnings)
