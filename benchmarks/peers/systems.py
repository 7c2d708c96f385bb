"""How `compare.py` installs and starts each system, and gives it one turn."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path

import model_server
import orjson
import service
import workload

HERE = Path(__file__).resolve().parent
ENVIRONMENTS = HERE.parents[1] / ".tools" / "peers"
LAST_POLL_SECONDS = 0.005
LOG_TAIL_CHARACTERS = 4000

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
    return fanfold_served(setting) if name == "fanfold" else peer_started(name, setting)


def run_cold(name: str, setting: Setting, documents: Path) -> str:
    """One whole command, from the start of its process to its exit."""
    if name == "fanfold":
        return fanfold_command(setting, documents)
    with peer_started(name, setting) as run:
        return run(documents)


@contextmanager
def fanfold_served(setting: Setting) -> Iterator[Run]:
    database = {"FANFOLD_DATABASE_URL": setting.database_url}
    with service.serving(setting.server, setting.in_flight, **database) as (client, _):

        def run(documents: Path) -> str:
            run_id = client.submit(workload.RECIPE, documents, models=["bench"]).id
            # `client.wait` may be a tenth late, and asking often would slow the run. So ask once a
            # second until the model has given its last answer, and often only after that.
            while not client.get(run_id).finished_at:
                model_server.wait_for_conclusion(setting.server, seconds=1)
                time.sleep(LAST_POLL_SECONDS)
            return "".join(result.text or str(result.error) for result in client.results(run_id))

        yield run


def fanfold_command(setting: Setting, documents: Path) -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        service.configure(folder, setting.server, setting.in_flight)
        (folder / "recipe.json").write_bytes(orjson.dumps(workload.RECIPE))
        done = subprocess.run(
            [service.FANFOLD, "run", "recipe.json", "--input", documents, "--model", "bench"],
            cwd=folder,
            env=os.environ
            | {"FANFOLD_HOME": str(folder / "home"), "FANFOLD_DATABASE_URL": setting.database_url},
            capture_output=True,
            text=True,
        )
    if done.returncode:
        sys.exit(done.stderr)
    return orjson.loads(done.stdout)["text"]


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
        with subprocess.Popen(command, **options), ours, ours.makefile() as replies:
            theirs.close()

            def reply() -> str:
                if line := replies.readline():
                    return line.strip()
                log.seek(0)
                sys.exit(f"{name} stopped:\n{log.read()[-LOG_TAIL_CHARACTERS:]}")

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
