"""How long `fanfold --help` and a cold ten-document run take, each beside its yardstick."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import model_server
import orjson
import service
import workload
from compare import print_target, spread

HERE = Path(__file__).resolve().parent
DOCUMENTS = 10
HELP_TARGET = 3
COLD_TARGET_SECONDS = 3

# Python keeps its bytecode, as it does for a user.
ENVIRONMENT = {name: v for name, v in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}


def timed(*command: object, folder: Path = HERE, **variables: str) -> tuple[float, str]:
    began = time.monotonic()
    options = {"cwd": folder, "env": ENVIRONMENT | variables, "capture_output": True, "text": True}
    done = subprocess.run(list(map(str, command)), **options)
    if done.returncode:
        sys.exit(done.stderr)
    return time.monotonic() - began, done.stdout


def ray_start() -> float:
    """Until it is ready. Its shutdown is left out, though Fanfold's is not."""
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:  # a socket's path must be short
        command, began = [sys.executable, HERE / "bare_ray.py", folder], time.monotonic()
        options = {"env": ENVIRONMENT, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, **options) as process:
            if process.stdout.readline() != b"ready\n":
                sys.exit("Ray did not start.")
            return time.monotonic() - began


def cold_run(folder: Path, server: str, seed: int) -> float:
    """Nothing runs before it, and nothing after: it starts and stops Postgres, Valkey and Ray."""
    documents = folder / "documents.jsonl"
    workload.write_documents(documents, DOCUMENTS, seed)
    answer, calls, _ = workload.solve(documents, model_server.answer_to, lambda _: 0)
    arguments = ("run", "recipe.json", "--input", documents, "--model", "bench")
    home = str(folder / "home")
    seconds, printed = timed(service.FANFOLD, *arguments, folder=folder, FANFOLD_HOME=home)
    made = model_server.read_ledger(server)["calls"]
    if (orjson.loads(printed)["text"], made) != (answer, calls):
        sys.exit(f"The run answered {printed} after {made} calls.")
    return seconds


def one_round(server: str) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        service.configure(folder, server, workload.IN_FLIGHT)
        (folder / "recipe.json").write_bytes(orjson.dumps(workload.RECIPE))
        return {
            "imports": timed(sys.executable, "-c", "import typer, rich")[0],
            "help": timed(service.FANFOLD, "--help")[0],
            "first": cold_run(folder, server, seed=1),
            "ray": ray_start(),
            "cold": cold_run(folder, server, seed=2),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    with model_server.running() as server:
        rounds = [one_round(server) for _ in range(parser.parse_args().rounds)]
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
