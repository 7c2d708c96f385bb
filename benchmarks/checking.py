"""One timed run of the workload. A wrong answer ends the benchmark."""

import sys
import time
from collections.abc import Callable
from pathlib import Path

import model_server
import workload


def checked(server: str, run: Callable[[Path], str], documents: Path) -> dict:
    """The server's ledger, with the times at which the run began and ended."""
    answer, _, _ = workload.solve(documents, model_server.answer_to, lambda _: 0)
    began = time.monotonic()
    if (given := run(documents)) != answer:
        sys.exit(f"The run answered {given!r}. The work comes to {answer!r}.")
    return {"began": began, "whole": time.monotonic() - began} | model_server.read_ledger(server)


def fresh(server: str, run: Callable[[Path], str], documents: Path, count: int, seed: int) -> dict:
    workload.write_documents(documents, count, seed)
    ledger = checked(server, run, documents)
    if ledger["calls"] != workload.calls_for(count):
        sys.exit(f"{count:,} documents took {ledger['calls']:,} calls.")
    return ledger
