"""How long `fanfold --help` and a cold ten-document run take, each beside its yardstick."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import model_server
import service
import workload
from checking import fresh
from figures import machine, print_target, spread

HERE = Path(__file__).resolve().parent
DOCUMENTS = 10
HELP_TARGET = 3
COLD_TARGET_SECONDS = 3


def timed(*command: str | Path) -> float:
    began = time.monotonic()
    subprocess.run(command, check=True, capture_output=True)
    return time.monotonic() - began


def ray_start() -> float:
    """Until it is ready. Its shutdown is left out, though Fanfold's is not."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:  # a socket's path must be short
        command, began = [sys.executable, HERE / "bare_ray.py", folder], time.monotonic()
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, **options) as process:
            if process.stdout.readline() != b"ready\n":
                sys.exit("Ray did not start.")
            return time.monotonic() - began


def cold_run(folder: Path, server: str, seed: int) -> float:
    """Nothing runs before it, and nothing after: it starts and stops Postgres, Valkey and Ray."""
    return fresh(server, service.run_command, folder / "documents.jsonl", DOCUMENTS, seed)["whole"]


def one_round(server: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        service.configure(folder, server, workload.IN_FLIGHT)
        return {
            "imports": timed(sys.executable, "-c", "import typer, rich"),
            "help": timed(service.FANFOLD, "--help"),
            "first": cold_run(folder, server, seed=1),
            "ray": ray_start(),
            "cold": cold_run(folder, server, seed=2),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="default: 5")
    options = parser.parse_args()
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # a user's Python keeps its bytecode
    print(f"{machine()}. Each figure is the median (range).")
    with model_server.running() as server:
        rounds = [one_round(server) for _ in range(options.rounds)]
    titles = {
        "imports": '`python -c "import typer, rich"`',
        "help": "`fanfold --help`",
        "ray": "`ray.init()`",
        "cold": "A cold run",
        "first": "The first run in a new home, which also creates the database",
    }
    print("| Command | Seconds |\n|---|---|")
    for name, title in titles.items():
        print(f"| {title} | {spread([each[name] for each in rounds], '.2f')} |")
    ratios = [each["help"] / each["imports"] for each in rounds]
    print_target("`--help` over the imports", ratios, ".2f", HELP_TARGET, "less")
    for name in ("cold", "first"):
        extra = [each[name] - each["ray"] for each in rounds]
        print_target(f"{titles[name]}, less Ray's start", extra, ".2f", COLD_TARGET_SECONDS, "less")


if __name__ == "__main__":
    main()
