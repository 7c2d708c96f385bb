"""The `fanfold` command."""

import gc
import os
import sys
from contextlib import suppress

from api.cli.interrupts import raise_safely_on_ctrl_c
from api.cli.terminal import Exit, complain, show_warnings
from fanfold.errors import FanfoldError, UsageError

__all__ = ["main"]


def main() -> None:
    raise_safely_on_ctrl_c()
    gc.set_threshold(50_000)  # or a tenth of the imports' time goes into finding no garbage
    status = _run_command()
    with suppress(OSError):
        sys.stdout.flush()
    # All is closed by now. Python's own exit would spend half a second in Ray's handlers.
    os._exit(status)


def _run_command() -> int:
    show_warnings()
    try:
        from api.cli.commands import app

        app()
    except SystemExit as ended:
        return ended.code if isinstance(ended.code, int) else 0
    except KeyboardInterrupt:
        return Exit.INTERRUPTED
    except BrokenPipeError:  # the reader, such as `head`, has all it wants
        pass
    except FanfoldError as error:
        complain(str(error))
        return Exit.BAD_USAGE if isinstance(error, UsageError) else Exit.FAILED
    return Exit.COMPLETED
