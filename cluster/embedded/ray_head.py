"""A one-machine Ray on loopback, guarded by a token. `ray_node` is the program that it runs."""

import hashlib
import os
import secrets
import shutil
import site
import subprocess
import sys
from pathlib import Path
from typing import Self

import psutil

from cluster.embedded import processes
from cluster.embedded.home import PRIVATE
from cluster.embedded.packages import package_folder
from cluster.embedded.server import SharedServer

MARK_VARIABLE = "FANFOLD_RAY_HEAD"
VITAL_PROGRAMS = {"gcs_server", "raylet"}

# Left to itself, Ray swaps 127.0.0.1 for the machine's network address, and reports on its use.
STAY_LOCAL = {
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "http://127.0.0.1:9",
}


class RayHead(SharedServer):
    name = "Ray"

    def __init__(self, folder: Path, dashboard: bool = False) -> None:
        super().__init__(folder)
        self._dashboard = dashboard
        self._state = folder / "state"
        self.token_file = self._state / "token"
        self._address_file = self._state / "address"

    @classmethod
    def for_this_python(cls, home: Path, dashboard: bool = False) -> Self:
        """Workers run the head's Python and packages, so each installation has its own head."""
        kind = repr((sys.prefix, sys.version, package_folder("ray"), _import_path(), dashboard))
        return cls(home / f"ray-{hashlib.sha256(kind.encode()).hexdigest()[:8]}", dashboard)

    @classmethod
    def all_in(cls, home: Path) -> list[Self]:
        return [cls(folder) for folder in home.glob("ray-" + "[0-9a-f]" * 8)]

    @property
    def address(self) -> str:
        return self._address_file.read_text()

    @property
    def environment(self) -> dict[str, str]:
        """What every process of this Ray needs, drivers included."""
        return STAY_LOCAL | {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN_PATH": str(self.token_file)}

    def launch(self) -> subprocess.Popen[bytes]:
        if self._state.exists():
            shutil.rmtree(self._state)
        self._state.mkdir(PRIVATE)
        self.token_file.touch(0o600)
        self.token_file.write_text(secrets.token_hex(32))
        # The user's own RAY_* variables are meant for some other cluster.
        inherited = {name: value for name, value in os.environ.items() if name[:4] != "RAY_"}
        ours = {
            MARK_VARIABLE: self.mark,
            "SPT_NOENV": "1",  # or the dashboard's process titles would overwrite the mark
            "PYTHONPATH": os.pathsep.join(_import_path()),
        }
        kind = "dashboard" if self._dashboard else "bare"
        program = [sys.executable, "-P", "-m", "cluster.embedded.ray_node"]
        return self.spawn(
            [*program, kind, self._state, self.sockets.path, self._address_file],
            inherited | self.environment | ours,
        )

    def answers(self) -> bool:
        return self._address_file.exists() and all(map(self._runs, VITAL_PROGRAMS))

    def owns(self, process: psutil.Process) -> bool:
        # Workers change their titles and outlive their parents, but keep their environment.
        return process.environ().get(MARK_VARIABLE) == self.mark

    def _runs(self, program: str) -> bool:
        return bool(processes.find_all(lambda p: p.name() == program and self.owns(p)))


def _import_path() -> list[str]:
    """The PYTHONPATH under which workers load the same Fanfold as this process did."""
    source = str(Path(__file__).parents[2])
    installed = source in (*site.getsitepackages(), site.getusersitepackages())
    given = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    return ([] if installed else [source]) + [str(Path(entry).resolve()) for entry in given]
