"""Real `fanfold serve` processes on one home, and a client with short ways to use them."""

import json
import os
import shutil
import subprocess
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import httpx2

from tests.recipes import each, recipe
from tests.system.conftest import FANFOLD
from tests.waiting import PATIENCE_SECONDS, until

MODEL_KEY = "sk-made-up-for-these-tests"


class Client(httpx2.Client):
    def __init__(self, url, token):
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        super().__init__(base_url=url, headers=headers, timeout=PATIENCE_SECONDS, trust_env=False)
        self.token = token

    def read(self, path, **params):
        return expect(200, self.get(path, params=params))

    def read_all(self, path, **params):
        items = []
        for _ in range(1000):
            page = self.read(path, **params)
            items += page["items"]
            if page["next_cursor"] is None:
                return items
            params["cursor"] = page["next_cursor"]
        raise AssertionError("the pages never ended")

    def start_run(self, rows, steps=None, **fields):
        body = run_body(rows, steps, **fields)
        return expect(202, self.post("/api/runs", json=body))["id"]

    def start_job(self, type, payload, **fields):
        body = {"type": type, "payload": payload, **fields}
        return expect(202, self.post("/api/jobs", json=body))["id"]

    def finished(self, run_id):
        """Wait for the run to end, and return its report."""
        return until(lambda: (run := self.read(f"/api/runs/{run_id}"))["finished_at"] and run)


def run_body(rows, steps=None, **fields):
    """By default one call a row, to the model `m`, reusing no answer of another test."""
    defaults = {"recipe": steps or recipe(each()), "models": ["m"], "cache": False}
    return {**defaults, "inputs": {"document": rows}, **fields}


def expect(status, response):
    assert response.status_code == status, response.text
    return response.json() if response.content else None


def refusal(status, response):
    """The error of an answer that has this status, and the one shape of an error."""
    [(name, error)] = expect(status, response).items()
    assert (name, set(error)) == ("error", {"code", "message", "details"})
    return error


@dataclass
class Operation:
    method: str
    path: str
    spec: dict = field(repr=False)

    @property
    def id(self):
        return self.spec["operationId"]

    @property
    def takes_json(self):
        return "application/json" in self.spec.get("requestBody", {}).get("content", {})


def operations(client):
    paths = client.read("/openapi.json")["paths"]
    return [Operation(m.upper(), path, spec) for path in paths for m, spec in paths[path].items()]


class Process:
    """A `fanfold` command that logs to a file."""

    def __init__(self, site, arguments, environment, log_file):
        self.site, self.log_file = site, log_file
        self._printed = log_file.with_suffix(".out")
        with log_file.open("w") as log, self._printed.open("w") as out:
            self.process = subprocess.Popen(
                [FANFOLD, *arguments], cwd=site.folder, env=environment, stdout=out, stderr=log
            )

    @property
    def token(self):
        return self.site.token

    @property
    def output(self):
        return self.log_file.read_text()

    @property
    def link(self):
        return until(self._printed.read_text).split()[-1]

    def logged(self, event):
        lines = [line for line in self.output.split("\n")[:-1] if line.startswith("{")]
        return [entry for entry in map(json.loads, lines) if entry["event"] == event]

    def wait_until_listening(self):
        until(lambda: self.logged("listening") or self.process.poll() is not None)
        assert self.process.poll() is None, self.output
        self.url = self.logged("listening")[0]["url"]
        self.port = int(self.url.rpartition(":")[2])
        return self

    def client(self, token=None):
        return Client(self.url, self.token if token is None else token)

    def wait(self):
        return self.process.wait(PATIENCE_SECONDS)

    def stop(self):
        self.process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self.wait()
        self.kill()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Site:
    """A working folder with the model `m` and a job module, and the home that it is served from."""

    def __init__(self, folder, model_url, home=None, image_url=None):
        self.folder, self.home = folder, home or folder / "home"
        self.processes = []
        shutil.copy(Path(__file__).with_name("jobs_to_serve.py"), folder)
        (folder / "fanfold.toml").write_text(
            '[jobs]\nmodules = ["jobs_to_serve"]\n'
            f'[models.m]\nprovider = "openai"\nmodel = "m"\nbase_url = "{model_url}"\n'
            'tokenizer = "bytes"\napi_key_env = "MODEL_KEY"\n'
            f'[models.priced]\nprovider = "openai"\nmodel = "m"\nbase_url = "{model_url}"\n'
            'tokenizer = "bytes"\nprice_per_million = { input = 1, output = 2 }\n'
            '[media.leonardo]\napi_key_env = "MODEL_KEY"\npoll_seconds = 0.02\n'
            f'price_per_image = 0.25\nbase_url = "{image_url or model_url}"\n'
            f'[models.second]\nprovider = "openai"\nmodel = "second"\nbase_url = "{model_url}"\n'
            'tokenizer = "bytes"\n'
            f'[models.small]\nprovider = "openai"\nmodel = "small"\nbase_url = "{model_url}"\n'
            'tokenizer = "bytes"\ncontext_window = 8000\nmax_output_tokens = 1000\n'
            # So that a request which names no model cannot start a download.
            f'[models.local]\nprovider = "openai"\nmodel = "local"\nbase_url = "{model_url}"\n'
            'tokenizer = "bytes"\n'
        )
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("FANFOLD", "RAY"))}
        self.environment = inherited | {
            "FANFOLD_HOME": str(self.home),
            "FANFOLD_EXECUTORS": "1",
            "FANFOLD_RAY_DASHBOARD": "0",
            "MODEL_KEY": MODEL_KEY,
            "HF_HUB_OFFLINE": "1",
        }

    @property
    def token(self):
        return (self.home / "api-token").read_text().strip()

    def start(self, *arguments, **variables):
        environment = self.environment | {name: str(value) for name, value in variables.items()}
        log_file = self.folder / f"process-{len(self.processes)}.log"
        self.processes.append(Process(self, arguments, environment, log_file))
        return self.processes[-1]

    def serve(self, *options, port=0, **variables):
        return self.start(
            "serve", "--port", str(port), *options, **variables
        ).wait_until_listening()

    def close(self):
        for process in reversed(self.processes):
            process.stop()
