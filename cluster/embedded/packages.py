"""Where the programs that ship inside Python packages are."""

from importlib.util import find_spec
from pathlib import Path

from fanfold.errors import ServiceError


def package_folder(name: str) -> Path:
    """Find a package without importing it, which would slow every command's start."""
    spec = find_spec(name)
    if spec is None or spec.origin is None:
        raise ServiceError(f"The Python package {name} is missing. Install Fanfold again.")
    return Path(spec.origin).parent
