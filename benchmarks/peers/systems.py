"""How `compare.py` installs and starts each system, and gives it one turn."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import service

HERE = Path(__file__).resolve().parent
ENVIRONMENTS = HERE.parents[1] / ".tools" / "peers"
LOG_TAIL_CHARACTERS = 4000
PATIENCE_SECONDS = 600

# No telemetry, tracing, hosted viewer or download. LiteLLM, which Curator uses, brings a price
# list and a tokenizer of its own. DBOS reports nothing unless it is given a key or an endpoint.
OFFLINE = {
    "LANGSMITH_TRACING": "false",
    "TELEMETRY_ENABLED": "false",
    "CURATOR_VIEWER": "false",
    "CURATOR_DISABLE_RICH_DISPLAY": "1",
    "LITELLM_LOCAL_MODEL_COST_MAP": "True",
    "HF_HUB_OFFLINE": "1",
    "HF_HUB_DISABLE_TELEMETRY": "1",
}

Run = Callable[[Path], str]
"""From a documents file to the final answer."""


@dataclass(frozen=True)
class Setting:
    """What a system is given for one turn."""

    server: str
    database_url: str
    in_flight: int
    scenario: str


def started(name: str, setting: Setting) -> AbstractContextManager[Run]:
    if name != "fanfold":
        return peer_started(name, setting)
    database = {"FANFOLD_DATABASE_URL": setting.database_url}
    return service.runner(setting.server, setting.in_flight, **database)


def run_cold(name: str, setting: Setting, documents: Path) -> str:
    """One whole command, from the start of its process to its exit."""
    if name != "fanfold":
        with peer_started(name, setting) as run:
            return run(documents)
    with tempfile.TemporaryDirectory() as folder:
        database = {"FANFOLD_DATABASE_URL": setting.database_url}
        service.configure(Path(folder), setting.server, setting.in_flight)
        return service.run_command(documents, Path(folder), **database)


@contextmanager
def peer_started(name: str, setting: Setting) -> Iterator[Run]:
    """The other side is in `protocol.py`."""
    ours, theirs = socket.socketpair()
    command = [python_of(name), "-m", f"peers.{name}"]
    command += [setting.server, setting.database_url, str(setting.in_flight), setting.scenario]
    with tempfile.TemporaryDirectory() as home, tempfile.TemporaryFile("w+") as log:
        # None of the user's keys, proxies, tracing settings or caches.
        environment = OFFLINE | {"PATH": os.defpath, "HOME": home, "PYTHONPATH": str(HERE.parent)}
        options = {"cwd": home, "env": environment, "stdin": theirs, "stdout": log, "stderr": log}
        with subprocess.Popen(command, **options) as process, ours, ours.makefile() as replies:
            theirs.close()
            ours.settimeout(PATIENCE_SECONDS)

            def reply() -> str:
                with suppress(TimeoutError):
                    if line := replies.readline():
                        return line.strip()
                process.kill()
                log.seek(0)
                sys.exit(f"{name} gave no answer:\n{log.read()[-LOG_TAIL_CHARACTERS:]}")

            def run(documents: Path) -> str:
                ours.sendall(f"{documents}\n".encode())
                return reply()

            reply()
            yield run


def python_of(name: str) -> Path:
    return Path(sys.executable) if name == "bare" else ENVIRONMENTS / name / "bin" / "python"


def install(name: str) -> list[str]:
    """Make the peer's environment, unless it has today's requirements already. Returns those."""
    requirements, folder, python = HERE / f"{name}.txt", ENVIRONMENTS / name, python_of(name)
    installed, wanted = folder / "requirements.txt", requirements.read_text()
    if not installed.exists() or installed.read_text() != wanted:
        print(f"Installing {name} in {folder}", file=sys.stderr)
        if uv := shutil.which("uv"):
            create = [uv, "venv", "--quiet", "--python", sys.executable]
            # As pip does. Otherwise the first cold run would pay for compiling.
            add = [uv, "pip", "install", "--compile-bytecode", "--python", python]
        else:
            create, add = [sys.executable, "-m", "venv"], [python, "-m", "pip", "install"]
        subprocess.run([*create, "--clear", folder], check=True)
        subprocess.run([*add, "--quiet", "--requirement", requirements], check=True)
        installed.write_text(wanted)
    return wanted.split()
