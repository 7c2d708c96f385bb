"""How soon a one-call interactive run reaches a model that a bulk run saturates.

Then how soon cancelling the bulk run stops its calls, with Valkey frozen.
"""

import argparse
import random
import statistics
import sys
import time
from pathlib import Path

import model_server
import psutil
import workload
from service import serving

import fanfold

CALL_SECONDS = 0.1
PATIENCE_SECONDS = 60
ONE_CALL = {"steps": [{**workload.RECIPE["steps"][0], "prompt": "Urgent {{ doc.text }}"}]}


def delays(client: fanfold.Client, requests: int) -> list[float]:
    """From just before the request to its arrival at the model server, on one clock."""
    found = []
    for _ in range(requests):
        time.sleep(random.uniform(0, CALL_SECONDS))
        rows, asked = [{"text": str(time.time_ns())}], time.monotonic()
        run = client.submit(ONE_CALL, rows, models=["bench"], priority="interactive")
        client.wait(run.id, timeout=PATIENCE_SECONDS)
        [result] = client.results(run.id)
        found.append(float(result.text) - asked)
    return found


def describe(seconds: list[float]) -> str:
    cuts = statistics.quantiles(seconds, n=20)
    return f"median {cuts[9] * 1000:.0f} ms, 95th percentile {cuts[18] * 1000:.0f} ms"


def wait_for_in_flight(server: str, calls: int) -> None:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while model_server.read_ledger(server)["in_flight"] < calls:
        if time.monotonic() > deadline:
            sys.exit("The model server never saw the expected load.")
        time.sleep(0.02)


def seconds_to_cancel(client: fanfold.Client, run_id: str, server: str, folder: Path) -> float:
    [valkey] = [
        process
        for process in psutil.Process().children(recursive=True)
        if "valkey" in process.name() and Path(process.cwd()).is_relative_to(folder)
    ]
    valkey.suspend()
    try:
        asked = time.monotonic()
        client.cancel(run_id)
        client.wait(run_id, timeout=PATIENCE_SECONDS)
        time.sleep(1)  # for any call that is still to come
    finally:
        valkey.resume()
    ledger = model_server.read_ledger(server)
    if ledger["in_flight"]:
        sys.exit("Calls went on after the run was cancelled.")
    return ledger["last_busy"] - asked


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--documents", type=int, default=100_000)
    parser.add_argument("--concurrency", type=int, default=64)
    parser.add_argument("--requests", type=int, default=200)
    options = parser.parse_args()
    with (
        model_server.running(CALL_SECONDS) as server,
        serving(server, options.concurrency) as (client, folder),
    ):
        delays(client, 1)  # waits for the worker
        print(f"Idle: {describe(delays(client, options.requests // 4))}")
        workload.write_documents(folder / "documents.jsonl", options.documents, seed=0)
        bulk = client.submit(workload.RECIPE, folder / "documents.jsonl", models=["bench"])
        wait_for_in_flight(server, options.concurrency)
        loaded = delays(client, options.requests)
        ledger = model_server.read_ledger(server)
        if client.get(bulk.id).status != "executing":
            sys.exit("The bulk run ended too soon. Give it more documents.")
        used = ledger["calls"] / ledger["seconds"] * CALL_SECONDS / options.concurrency
        print(f"Beside {options.documents:,} documents: {describe(loaded)}")
        print(f"  which used {used:.0%} of the model's {options.concurrency} places")
        seconds = seconds_to_cancel(client, bulk.id, server, folder)
        print(f"Cancel with Valkey frozen: calls stopped after {seconds:.2f} s")


if __name__ == "__main__":
    main()
