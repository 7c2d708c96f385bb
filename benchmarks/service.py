"""A Fanfold of its own for a benchmark, whose model `bench` is the given server."""

import logging
import os
import secrets
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import orjson
import workload

import fanfold

FANFOLD = Path(sys.executable).with_name("fanfold")

logging.getLogger("fanfold.client").setLevel(logging.ERROR)  # it would warn while serve starts


def configure(folder: Path, model_server: str, max_concurrency: int) -> None:
    (folder / "fanfold.toml").write_text(
        f'[models.bench]\nprovider = "openai"\nmodel = "bench"\ntokenizer = "bytes"\n'
        f'base_url = "{model_server}/v1"\ncontext_window = 10000000\n'
        f"max_concurrency = {max_concurrency}\n"
    )


@contextmanager
def serving(
    model_server: str, max_concurrency: int, **environment: str
) -> Iterator[tuple[fanfold.Client, Path]]:
    """The folder has what it printed, as `printed.txt`."""
    with tempfile.TemporaryDirectory() as name, socket.socket() as probe:
        folder, token = Path(name), secrets.token_hex(16)
        configure(folder, model_server, max_concurrency)
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
        probe.close()
        environment |= {"FANFOLD_HOME": str(folder / "home"), "FANFOLD_API_TOKEN": token}
        environment["FANFOLD_RAY_DASHBOARD"] = "0"
        command = [FANFOLD, "serve", "--port", str(port)]
        options = {"cwd": folder, "env": os.environ | environment, "stderr": subprocess.DEVNULL}
        with (
            (folder / "printed.txt").open("w") as printed,
            subprocess.Popen(command, stdout=printed, **options) as process,
        ):
            try:
                with fanfold.Client(f"http://127.0.0.1:{port}", token) as client:
                    yield client, folder
            finally:
                process.terminate()


@contextmanager
def runner(
    model_server: str, max_concurrency: int, **environment: str
) -> Iterator[Callable[[Path], str]]:
    """Takes a documents file to the workload's final answer, through `fanfold serve`."""
    with serving(model_server, max_concurrency, **environment) as (client, _):

        def run(documents: Path) -> str:
            run = client.wait(client.submit(workload.RECIPE, documents, models=["bench"]).id)
            return "".join(result.text or str(result.error) for result in client.results(run.id))

        yield run


def run_command(documents: Path, folder: Path | None = None, **environment: str) -> str:
    """The same through `fanfold run`, in a folder that is configured: by default the file's."""
    folder = folder or documents.parent
    (folder / "recipe.json").write_bytes(orjson.dumps(workload.RECIPE))
    done = subprocess.run(
        [FANFOLD, "run", "recipe.json", "--input", documents, "--model", "bench"],
        cwd=folder,
        env=os.environ | environment | {"FANFOLD_HOME": str(folder / "home")},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(done.stderr)
    return orjson.loads(done.stdout)["text"]
