"""A `fanfold serve` of its own for a benchmark, whose model `bench` is the given server."""

import os
import secrets
import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import fanfold

FANFOLD = Path(sys.executable).with_name("fanfold")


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
