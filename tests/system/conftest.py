"""These tests use the installed command, as a person would."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from cluster.services import Services
from fanfold.settings import Settings
from tests.waiting import PATIENCE_SECONDS

FANFOLD = Path(sys.executable).with_name("fanfold")


class Shell:
    """A working folder in which the model `m` is the test's server."""

    def __init__(self, folder, home, server):
        self.folder = folder
        self.environment = {
            k: v for k, v in os.environ.items() if not k.startswith(("FANFOLD", "RAY"))
        }
        self.environment |= {"FANFOLD_HOME": str(home), "FANFOLD_RAY_DASHBOARD": "0"}
        self.config = (
            f'[models.m]\nprovider = "openai"\nmodel = "{folder.name}"\n'
            f'base_url = "{server.url}"\ntokenizer = "bytes"\n'
        )
        self.configure("")
        self._started = []

    def configure(self, more):
        (self.folder / "fanfold.toml").write_text(self.config + more)

    def job(self, recipe, rows):
        """Write the files, and return the arguments that run them."""
        (self.folder / "recipe.json").write_text(json.dumps(recipe))
        (self.folder / "rows.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))
        return ["run", "recipe.json", "--input", "rows.jsonl", "--model", "m"]

    def start(self, *arguments, **streams):
        process = subprocess.Popen(
            [FANFOLD, *arguments],
            cwd=self.folder,
            env=self.environment,
            text=True,
            **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams},
        )
        self._started.append(process)
        return process

    def finish(self, process, status=0):
        out, err = process.communicate(timeout=2 * PATIENCE_SECONDS)
        assert "Traceback" not in (err or "")
        assert process.returncode == status, err
        return Finished(out, err)

    def __call__(self, *arguments, status=0):
        return self.finish(self.start(*arguments), status)

    def newest_run(self):
        return json.loads(self("runs", "--json").out)[0]

    def close(self):
        for process in self._started:
            process.kill()
            process.communicate()


class Finished:
    def __init__(self, out, err):
        self.out, self.err = out, err

    @property
    def rows(self):
        return [json.loads(line) for line in self.out.splitlines()]


def services_of(home):
    return Services(Settings(home=home, database_url=None, redis_url=None))


@pytest.fixture(scope="package")
def shared_home(tmp_path_factory):
    """Its services stay up, so that each command need not start them."""
    home = tmp_path_factory.mktemp("home")
    with services_of(home) as services:
        services.start_ray()
        services.database_url()
        services.redis_url()
        yield home


@pytest.fixture
def fanfold(tmp_path, shared_home, server):
    shell = Shell(tmp_path, shared_home, server)
    yield shell
    shell.close()


@pytest.fixture
def cold_home(tmp_path):
    yield tmp_path / "home"
    with services_of(tmp_path / "home"):
        pass  # leaving clears what a failed test left running


@pytest.fixture
def cold_fanfold(tmp_path, cold_home, server):
    shell = Shell(tmp_path, cold_home, server)
    yield shell
    shell.close()
