"""The long form of the fault suite. docs/faults.md describes it."""

import argparse
import shutil
import signal
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

from tests.faults import checker
from tests.faults.campaign import Campaign
from tests.faults.installation import Installation
from tests.faults.load import Ledger
from tests.model_server import ModelServer

ROUND = {
    "executor killed": 18,
    "executor frozen": 5,
    "planner killed": 16,
    "planner frozen": 4,
    "node killed": 3,
    "node frozen": 2,
    "Ray head killed": 2,
    "Ray head frozen": 3,
    "API killed": 5,
    "API frozen": 7,
    "Valkey killed": 11,
    "Valkey frozen": 10,
    "Postgres restarted": 6,
    "Postgres killed": 6,
    "Postgres frozen": 3,
}
TARGET_SECONDS = {"executor killed": 10, "planner killed": 10}


def main():
    parser = argparse.ArgumentParser("scripts/faults", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rounds", type=int, default=1, help=f"of {sum(ROUND.values())} faults")
    parser.add_argument("--only", action="append", choices=ROUND, metavar="KIND")
    options = parser.parse_args()
    counts = {name: ROUND[name] * options.rounds for name in options.only or ROUND}
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it clears up

    folder = Path(tempfile.mkdtemp(prefix="faults-"))
    print(f"Seed {options.seed}. The logs are in {folder}, and stay if it fails.", flush=True)
    ledger = Ledger(options.seed)
    with (
        ModelServer(ledger.respond) as server,
        Installation(folder, server.url, nodes=2, workers=2) as site,
    ):
        campaign = Campaign(site, ledger, options.seed)
        evidence = campaign.run(counts, partial(print, flush=True))

    found = checker.violations(evidence)
    print("\n| Fault | Count | Median, s | Longest, s |\n|---|---|---|---|")
    for name in counts:
        times = [seconds for kind, seconds in campaign.recoveries if kind == name]
        if not times:
            continue
        print(f"| {name} | {len(times)} | {statistics.median(times):.1f} | {max(times):.1f} |")
        if max(times) >= TARGET_SECONDS.get(name, float("inf")):
            found[name] = [f"recovery took {max(times):.1f} s"]
    print(
        f"\n{len(campaign.recoveries)} faults, {len(evidence.runs):,} runs, "
        f"{len(evidence.jobs):,} results, {len(evidence.ledger):,} calls, "
        f"{len(evidence.events):,} events, {campaign.load.reconnections:,} retries by clients."
    )
    if len(campaign.recoveries) < sum(counts.values()):
        print(f"It was interrupted before all {sum(counts.values())} faults had struck.")
    for check, complaints in found.items():
        print(f"FAILED {check}, {len(complaints)} times:", *complaints[:10], sep="\n  ")
    if found:
        sys.exit(1)
    print("Every check passed.")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
