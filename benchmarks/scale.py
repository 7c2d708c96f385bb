"""Fanfold as the work grows.

size: 100,000 documents against 10,000. million: memory and loading. width: 5,000 slow calls in
flight. change: the same run again, with one document changed.
"""

import argparse
import sys
import tempfile
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import model_server
import orjson
import service
import workload
from checking import checked, fresh
from figures import machine, print_target, spread
from processes import actors_megabytes, allow_many_sockets

SMALL, LARGE, MILLION = 10_000, 100_000, 1_000_000
WIDTH, WIDE_CALL_SECONDS, WAVES = 5000, 5, 12
SAMPLE_SECONDS = 0.5


def size(documents: Path, rounds: int) -> None:
    costs: dict[int, list[float]] = {SMALL: [], LARGE: []}
    with model_server.running() as server, service.runner(server, workload.IN_FLIGHT) as run:
        fresh(server, run, documents, workload.WARM_UP_DOCUMENTS, seed=0)
        for number in range(rounds):
            for count, values in costs.items():
                ledger = fresh(server, run, documents, count, seed=count + number)
                values.append(ledger["whole"] / ledger["calls"] * 1e6)
    for count, values in costs.items():
        print(f"- {count:,} documents, microseconds of the run a call: {spread(values, '.0f')}.")
    ratios = [large / small for small, large in zip(*costs.values(), strict=True)]
    print_target("The larger over the smaller", ratios, ".2f", 1.25, "less")


def million(documents: Path, _rounds: int) -> None:
    """One `fanfold run`, since the file is over the API's limit for an upload."""
    folder, peaks = documents.parent, Counter()
    with model_server.running() as server, ThreadPoolExecutor(1) as thread:
        service.configure(folder, server, workload.IN_FLIGHT)
        running = thread.submit(fresh, server, service.run_command, documents, MILLION, seed=1)
        while wait([running], SAMPLE_SECONDS).not_done:
            peaks |= actors_megabytes(folder / "home")
        ledger = running.result()
    if not (peaks["Planner"] and peaks["Executor"]):
        sys.exit("The actors' processes were not found.")
    loading = ledger["first"] - ledger["began"]
    print(
        f"- {MILLION:,} documents: {ledger['calls']:,} calls in {ledger['whole']:.0f} s, the first "
        f"after {loading:.0f} s. Peak memory: planner {peaks['Planner']:.0f} MB, executors "
        f"{peaks['Executor']:.0f} MB."
    )
    print_target("The two peaks together, MB", [peaks.total()], ",.0f", 1500, "less")
    share = loading / ledger["whole"]
    print_target("The share of the command before its first call", [share], ".0%", 0.2, "less")


def width(documents: Path, rounds: int) -> None:
    """The map step alone: the reduces at the end could not fill 5,000 places."""
    recipe, count, shares = {"steps": workload.RECIPE["steps"][:1]}, WIDTH * WAVES, []
    with (
        model_server.running(WIDE_CALL_SECONDS) as server,
        service.serving(server, WIDTH) as (client, _),
    ):
        for number in range(rounds):
            workload.write_documents(documents, count, seed=number)
            run = client.wait(client.submit(recipe, documents, models=["bench"]).id)
            ledger, rows = model_server.read_ledger(server), workload.read_documents(documents)
            answers = [model_server.answer_to(workload.map_prompt(row)) for row in rows]
            is_right = [result.text for result in client.results(run.id)] == answers
            if not is_right or ledger["calls"] != count or ledger["most_in_flight"] > WIDTH:
                sys.exit(f"The run's results or calls are wrong: {ledger}")
            shares.append(WAVES * WIDE_CALL_SECONDS / (ledger["last_busy"] - ledger["first"]))
    measure = f"{count:,} calls of {WIDE_CALL_SECONDS} s, {WIDTH:,} in flight, over the ideal rate"
    print_target(measure, shares, ".1%", 0.9, "more")


def change(documents: Path, rounds: int) -> None:
    firsts, seconds, calls = [], [], []
    with model_server.running(1) as server, service.runner(server, workload.IN_FLIGHT) as run:
        fresh(server, run, documents, 1, seed=0)
        for number in range(1, rounds + 1):
            firsts.append(fresh(server, run, documents, SMALL, seed=number)["whole"])
            rows = list(workload.read_documents(documents))
            rows[SMALL // 2]["text"] += " changed"
            documents.write_bytes(b"\n".join(map(orjson.dumps, rows)))
            again = checked(server, run, documents)
            seconds.append(again["whole"])
            calls.append(again["calls"])
    print(f"- Seconds of the first run: {spread(firsts, '.1f')}; again: {spread(seconds, '.1f')}.")
    print_target("Calls after one document has changed", calls, ".0f", 3, "less")
    shares = [again / first for first, again in zip(firsts, seconds, strict=True)]
    print_target("Its time over the first run's", shares, ".0%", 0.2, "less")


SCENARIOS = {scenario.__name__: scenario for scenario in (size, million, width, change)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenario", nargs="+", choices=SCENARIOS, default=list(SCENARIOS))
    parser.add_argument("--rounds", type=int, default=3, help="`million` has one")
    options = parser.parse_args()
    allow_many_sockets()
    print(f"{machine()}. Each figure is the median (range).", flush=True)
    for name in options.scenario:
        with tempfile.TemporaryDirectory() as folder:
            SCENARIOS[name](Path(folder, "documents.jsonl"), options.rounds)


if __name__ == "__main__":
    main()
