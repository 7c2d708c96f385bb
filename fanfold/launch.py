"""Where the `fanfold` command starts: before `api` is imported, since that may be somebody else's.

A Ray job has its working folder at the front of PYTHONPATH.
"""

import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

PACKAGES = ("api", "cluster", "planner", "executors", "context_tiers")
BAD_USAGE = 2


def main() -> None:
    installation = Path(__file__).parents[1]
    for name in PACKAGES:
        spec = find_spec(name)
        if spec and spec.origin and Path(spec.origin).parent != installation / name:
            sys.stderr.write(
                f'Error: {spec.origin} hides Fanfold\'s own package "{name}". Rename it, or '
                "keep it out of PYTHONPATH and the Ray job's working folder.\n"
            )
            sys.exit(BAD_USAGE)
    import_module("api.cli").main()
