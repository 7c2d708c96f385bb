"""What one call costs in processor time, storage and statements, with few and more executors."""

import argparse
import os
import time
from pathlib import Path

import model_server
import psycopg
import workload
from processes import actors_megabytes, processor_seconds
from psycopg.rows import dict_row
from service import serving

import fanfold
from cluster.embedded.postgres import Postgres

SAMPLE_SECONDS = 0.5
PATIENCE_SECONDS = 1800

# Nearly every statement is a transaction of its own.
COUNTERS = """
    SELECT pg_database_size(current_database()) AS stored,
           CAST(pg_current_wal_lsn() - '0/0' AS bigint) AS wal,
           (SELECT xact_commit FROM pg_stat_database WHERE datname = current_database())
               AS statements,
           pg_stat_get_tuples_updated('runs'::regclass) AS run_writes,
           pg_stat_get_tuples_updated('model_limits'::regclass) AS limit_writes,
           (SELECT count(*) FROM pg_stat_activity WHERE application_name = 'fanfold')
               AS connections,
           (SELECT CAST(coalesce(sum(calls), 0) AS bigint) FROM run_steps) AS calls,
           EXISTS (SELECT FROM runs WHERE finished_at IS NULL) AS busy,
           CAST(extract(epoch FROM now()) AS float8) AS at
"""


def submit(client: fanfold.Client, folder: Path, documents: int, seed: int) -> str:
    path = folder / f"documents-{seed}.jsonl"
    workload.write_documents(path, documents, seed)
    return client.submit(workload.RECIPE, path, models=["bench"]).id


def sample_until_idle(database: psycopg.Connection) -> list[dict]:
    samples = []
    for _ in range(int(PATIENCE_SECONDS / SAMPLE_SECONDS)):
        samples.append(database.execute(COUNTERS).fetchone())
        if not samples[-1]["busy"]:
            return samples
        time.sleep(SAMPLE_SECONDS)
    raise SystemExit("The run did not end.")


def steady_rates(samples: list[dict]) -> dict[str, float]:
    """Over the middle of the run: Postgres's statistics lag by a second, and longer when idle."""
    first, last = samples[len(samples) // 4], samples[len(samples) * 4 // 5]
    names = ("calls", "statements", "run_writes", "limit_writes")
    return {name: (last[name] - first[name]) / (last["at"] - first["at"]) for name in names}


def measure(server: str, executors: int, documents: int) -> dict[str, float]:
    os.environ["FANFOLD_EXECUTORS"] = str(executors)
    with serving(server, workload.IN_FLIGHT) as (client, folder):
        home = (folder / "home").resolve()
        client.wait(submit(client, folder, workload.WARM_UP_DOCUMENTS, seed=0), PATIENCE_SECONDS)
        with psycopg.connect(Postgres(home).url, autocommit=True, row_factory=dict_row) as database:
            before, spent = database.execute(COUNTERS).fetchone(), processor_seconds(home)
            run_id = submit(client, folder, documents, seed=1)
            samples = sample_until_idle(database)
            spent = processor_seconds(home) - spent
        if client.get(run_id).status != "completed":
            raise SystemExit("The run failed.")
        memory = actors_megabytes(home)
    added = {name: samples[-1][name] - before[name] for name in ("calls", "stored", "wal")}
    calls, rates = added["calls"], steady_rates(samples)
    return {
        "Calls a second": rates["calls"],
        **{f"{role}, processor µs a call": spent[role] / calls * 1e6 for role in sorted(spent)},
        "Bytes stored a call": added["stored"] / calls,
        "Bytes of WAL a call": added["wal"] / calls,
        "Statements a second": rates["statements"] - 1 / SAMPLE_SECONDS,
        "Writes of the run's row a second": rates["run_writes"],
        "Writes of limit records a second": rates["limit_writes"],
        "Connections, at most": max(sample["connections"] for sample in samples),
        **{f"{role}, MB of memory in all": size for role, size in memory.items()},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--documents", type=int, default=8000)
    parser.add_argument("--executors", type=int, nargs="+", default=[1, 4])
    parser.add_argument("--delay", type=float, default=0.5, help="a call's mean seconds")
    # Calls of equal length end in waves, and share more commits than real ones do.
    parser.add_argument("--spread", type=float, default=0.8, help="as a share of the delay")
    options = parser.parse_args()
    with model_server.running(options.delay, options.delay * options.spread) as server:
        columns = [measure(server, count, options.documents) for count in options.executors]
    print(f"{'Executors':<40}", *(f"{count:>8}" for count in options.executors))
    for name in columns[0]:
        print(f"{name:<40}", *(f"{column.get(name, 0):>8,.0f}" for column in columns))


if __name__ == "__main__":
    main()
