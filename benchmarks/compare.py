"""The same work on Fanfold, a bare aiohttp loop and three peers, in turns against one server.

throughput: the model answers at once. tails: its delays are log-normal, and all calls may overlap.
"""

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path

import model_server
import psycopg
import workload
from figures import machine, print_target, spread
from peers import systems
from peers.systems import Run, Setting
from processes import allow_many_sockets

from cluster.services import Services
from fanfold.settings import Settings

PEERS = {"langgraph": "LangGraph", "dbos": "DBOS", "curator": "Curator"}
TITLES = {"fanfold": "Fanfold", "bare": "Bare aiohttp loop", **PEERS}
DOCUMENTS = {"throughput": 10_000, "tails": 1000}
MODELS = {
    "throughput": f"answers at once, {workload.IN_FLIGHT} calls in flight",
    "tails": "log-normal delays (median {:g} s, sigma 1), no limit on calls in flight",
}

SHARE_TARGET = 0.5
SPEED_UP_TARGET = 4
TAILS_TARGET = 1.1

Figures = dict[str, float]
Round = dict[str, Figures]


@dataclass(frozen=True)
class Work:
    """A documents file, and what a right run of it comes to."""

    documents: Path
    answer: str
    calls: int
    critical_path: float


@dataclass(frozen=True)
class Bench:
    folder: Path
    server: str
    postgres_url: str
    median_delay: float

    def work(self, count: int, seed: int) -> Work:
        path = self.folder / f"documents-{seed}.jsonl"
        workload.write_documents(path, count, seed)
        delay_of = partial(model_server.tail_delay, median=self.median_delay)
        return Work(path, *workload.solve(path, model_server.answer_to, delay_of))

    def timed(self, name: str, run: Run, work: Work) -> tuple[float, float]:
        """Calls a second at the server, and the seconds of the whole run."""
        began = time.monotonic()
        answer = run(work.documents)
        seconds, ledger = time.monotonic() - began, model_server.read_ledger(self.server)
        if (answer, ledger["calls"]) != (work.answer, work.calls):
            sys.exit(
                f"{TITLES[name]} answered {answer!r} after {ledger['calls']:,} calls. "
                f"The work comes to {work.answer!r} after {work.calls:,}."
            )
        return work.calls / ledger["seconds"], seconds

    @contextmanager
    def turn(self, name: str, in_flight: int, scenario: str) -> Iterator[Setting]:
        """A new database, so that nothing is cached, and nothing vacuumed in another's turn."""
        with psycopg.connect(self.postgres_url, autocommit=True) as postgres:
            postgres.execute(f"CREATE DATABASE {name}")
            url = self.postgres_url.replace("/postgres?", f"/{name}?")
            yield Setting(self.server, url, in_flight, scenario)
            postgres.execute(f"DROP DATABASE {name} WITH (FORCE)")


def throughput(bench: Bench, name: str, count: int, number: int) -> Figures:
    small, work = bench.work(workload.WARM_UP_DOCUMENTS, seed=0), bench.work(count, seed=number)
    with bench.turn(name, workload.IN_FLIGHT, "throughput") as setting:
        began = time.monotonic()
        with systems.started(name, setting) as run:
            _, warm_up = bench.timed(name, run, small)
            rate, seconds = bench.timed(name, run, work)
        warm = {"rate": rate, "seconds": seconds}
        if name in PEERS:
            # A peer is a library, so its process is its whole command. Leaving out the small run,
            # with all that is done on first use, errs in its favour, and saves a second long run.
            return warm | {"cold_seconds": time.monotonic() - began - warm_up}
    with bench.turn(name, workload.IN_FLIGHT, "throughput") as setting:
        rate, seconds = bench.timed(name, partial(systems.run_cold, name, setting), work)
    return warm | {"cold_rate": rate, "cold_seconds": seconds}


def tails(bench: Bench, name: str, count: int, number: int) -> Figures:
    small, work = bench.work(workload.WARM_UP_DOCUMENTS, seed=0), bench.work(count, seed=number)
    in_flight = max(small.calls, work.calls)
    with bench.turn(name, in_flight, "tails") as setting, systems.started(name, setting) as run:
        bench.timed(name, run, small)
        with model_server.heavy_tails(bench.server, bench.median_delay):
            _, seconds = bench.timed(name, run, work)
    return {"seconds": seconds, "path": work.critical_path, "ratio": seconds / work.critical_path}


def print_table(rounds: list[Round], columns: dict[str, tuple[str, str]]) -> None:
    print("| System |", " | ".join(title for title, _ in columns.values()), "|")
    print("|---" * (len(columns) + 1) + "|")
    for name in rounds[0]:
        cells = (
            spread([each[name][key] for each in rounds], form) if key in rounds[0][name] else "n/a"
            for key, (_, form) in columns.items()
        )
        print(f"| {TITLES[name]} |", " | ".join(cells), "|")
    print()


def report_throughput(rounds: list[Round]) -> None:
    columns = {
        "rate": ("Calls/s, warm", ",.0f"),
        "seconds": ("Whole run, warm, s", ".2f"),
        "cold_rate": ("Calls/s, cold", ",.0f"),
        "cold_seconds": ("Whole command, cold, s", ".1f"),
    }
    print_table(rounds, columns)
    names = rounds[0].keys()
    if {"fanfold", "bare"} <= names:
        shares = [each["fanfold"]["rate"] / each["bare"]["rate"] for each in rounds]
        measure = "Fanfold's share of the bare loop's warm rate"
        print_target(measure, shares, ".0%", SHARE_TARGET, "more")
    if "fanfold" in names and (peers := names & PEERS.keys()):
        gains = [
            min(each[peer]["seconds"] for peer in peers) / each["fanfold"]["seconds"]
            for each in rounds
        ]
        measure = "The round's best durable peer's warm run over Fanfold's"
        print_target(measure, gains, ".2f", SPEED_UP_TARGET, "more")


def report_tails(rounds: list[Round]) -> None:
    columns = {
        "path": ("Critical path, s", ".1f"),
        "seconds": ("Whole run, warm, s", ".1f"),
        "ratio": ("Run over critical path", ".3f"),
    }
    print_table(rounds, columns)
    if "fanfold" in rounds[0]:
        ratios = [each["fanfold"]["ratio"] for each in rounds]
        print_target("Fanfold's run over the critical path", ratios, ".3f", TAILS_TARGET, "less")


def print_conditions(postgres_url: str, requirements: set[str]) -> None:
    with psycopg.connect(postgres_url) as postgres:
        release, fsync, commit = (
            postgres.execute(f"SHOW {setting}").fetchone()[0]
            for setting in ("server_version", "fsync", "synchronous_commit")
        )
    packages = {f"{name}=={version(name)}" for name in ("fanfold", "ray", "aiohttp")} | requirements
    versions = ", ".join(sorted(packages)).replace("==", " ")
    print(f"{machine()}; Postgres {release}, fsync {fsync}, synchronous_commit {commit};")
    print(f"{versions}.")


SCENARIOS = {"throughput": (throughput, report_throughput), "tails": (tails, report_tails)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--documents", type=int, help="default: 10,000, and 1,000 for tails")
    parser.add_argument("--rounds", type=int, default=3, help="default: 3")
    parser.add_argument("--systems", nargs="+", choices=TITLES, default=list(TITLES))
    parser.add_argument("--scenario", nargs="+", choices=SCENARIOS, default=list(SCENARIOS))
    parser.add_argument("--delay", type=float, default=0.5, help="median seconds, for tails")
    options = parser.parse_args()
    allow_many_sockets()
    requirements = {
        pin for name in PEERS if name in options.systems for pin in systems.install(name)
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        model_server.running() as server,
        Services(Settings(home=Path(folder, "home"), database_url=None)) as services,
    ):
        bench = Bench(Path(folder), server, services.database_url(), options.delay)
        print_conditions(bench.postgres_url, requirements)
        print(f"Each figure is the median (range). Rounds: {options.rounds}.")
        for scenario in options.scenario:
            measure, report = SCENARIOS[scenario]
            count = options.documents or DOCUMENTS[scenario]
            rounds: list[Round] = [{} for _ in range(options.rounds)]
            for number, results in enumerate(rounds, start=1):
                for name in options.systems:
                    results[name] = measure(bench, name, count, number)
                    figures = ", ".join(f"{key} {n:.2f}" for key, n in results[name].items())
                    print(f"{scenario}, round {number}, {name}: {figures}", file=sys.stderr)
            print(f"\n{count:,} documents, {MODELS[scenario].format(options.delay)}:\n")
            report(rounds)
            if count != DOCUMENTS[scenario]:
                print(f"The targets are meant for {DOCUMENTS[scenario]:,} documents.")


if __name__ == "__main__":
    main()
