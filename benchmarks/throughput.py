"""Fanfold's calls per second beside a bare aiohttp loop's, in turns against one server."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import model_server
import orjson
import psycopg
import workload

from cluster.services import Services
from fanfold.settings import Settings

HERE = Path(__file__).parent
FANFOLD = Path(sys.executable).with_name("fanfold")


def prepare(folder: Path, server: str) -> dict[str, str]:
    (folder / "recipe.json").write_bytes(orjson.dumps(workload.RECIPE))
    (folder / "fanfold.toml").write_text(
        f'[models.bench]\nprovider = "openai"\nmodel = "bench"\nbase_url = "{server}/v1"\n'
        f'tokenizer = "bytes"\ncontext_window = 10000000\nmax_concurrency = {workload.IN_FLIGHT}\n'
    )
    return {**os.environ, "FANFOLD_HOME": str(folder / "home")}


def timed(command: list, folder: Path, environment: dict, server: str) -> tuple[str, dict]:
    started = time.monotonic()
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    whole = time.monotonic() - started
    if done.returncode:
        sys.exit(done.stderr)
    ledger = model_server.read_ledger(server)
    return done.stdout, {**ledger, "rate": ledger["calls"] / ledger["seconds"], "whole": whole}


def one_round(folder: Path, environment: dict, server: str, documents: Path) -> tuple[dict, dict]:
    bare_command = [sys.executable, HERE / "bare_loop.py", server, documents]
    expected, bare = timed(bare_command, folder, environment, server)
    command = [FANFOLD, "run", "recipe.json", "--input", documents, "--model", "bench"]
    result, fanfold = timed(command, folder, environment, server)
    # The final answer is a hash over every answer before it.
    if orjson.loads(result)["text"] != expected.strip() or fanfold["calls"] != bare["calls"]:
        sys.exit("Fanfold and the bare loop did not do the same work.")
    return bare, fanfold


def spread(values: list[float], form: str) -> str:
    return f"{statistics.median(values):{form}} ({min(values):{form}} to {max(values):{form}})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--documents", type=int, default=10_000)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    rounds = []
    with tempfile.TemporaryDirectory() as name, model_server.running() as server:
        folder, documents = Path(name), Path(name) / "documents.jsonl"
        environment = prepare(folder, server)
        with Services(Settings(home=folder / "home")) as services:
            with psycopg.connect(services.database_url()) as connection:
                for setting in ("fsync", "synchronous_commit"):
                    print(f"{setting}: {connection.execute(f'SHOW {setting}').fetchone()[0]}")
            for seed in range(options.rounds):
                workload.write_documents(documents, options.documents, seed)
                rounds.append(one_round(folder, environment, server, documents))
    print(
        f"{options.documents:,} documents, {os.cpu_count()} cores; median (range) of {len(rounds)}"
    )
    for name, runs in zip(("Bare loop", "Fanfold"), zip(*rounds, strict=True), strict=True):
        rate, whole = ([run[figure] for run in runs] for figure in ("rate", "whole"))
        print(f"{name}: {spread(rate, ',.0f')} calls/s; whole command {spread(whole, '.1f')} s")
    ratios = [fanfold["rate"] / bare["rate"] for bare, fanfold in rounds]
    print(f"Fanfold's share of the bare loop's rate: {spread(ratios, '.0%')}")


if __name__ == "__main__":
    main()
