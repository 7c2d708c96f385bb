"""How much of a provider's rate limit several executors use, and how often they are refused."""

import argparse
import os
import random
import subprocess
import sys
import tempfile
from pathlib import Path

import limited_server
import orjson
from limited_server import Rules
from model_server import read_ledger

from cluster.services import Services
from fanfold.settings import Settings

FANFOLD = Path(sys.executable).with_name("fanfold")
CALLS_PER_SECOND = 30
PROMPT_TOKENS = (100, 1830)
REQUESTS = Rules("requests", CALLS_PER_SECOND * 60)
TOKENS = Rules("tokens", CALLS_PER_SECOND * 60 * 1000)

CASES = {
    "configured-requests": REQUESTS,
    "configured-tokens": TOKENS,
    "stated-requests": REQUESTS._replace(states_limit=True),
    "stated-tokens": TOKENS._replace(states_limit=True),
    "bare-requests": REQUESTS,
    "bare-tokens": TOKENS,
    "retry-after-requests": REQUESTS._replace(asks_to_wait=True),
}
STEP = {
    "step_name": "Map",
    "granularity_strategy": "per_source_document",
    "inputs_required": [{"type": "document"}],
    "output_type": "note",
    "prompt": "{{ doc.text }}",
}


def measure(case: str, folder: Path, calls: int, executors: int) -> bool:
    """Prints the figures, and returns whether they meet the target."""
    rules, is_configured = CASES[case], case.startswith("configured")
    chance = random.Random(case)
    texts = (chance.randbytes(chance.randint(*PROMPT_TOKENS) // 2).hex() for _ in range(calls))
    (folder / "documents.jsonl").write_bytes(b"\n".join(orjson.dumps({"text": t}) for t in texts))
    (folder / "recipe.json").write_bytes(orjson.dumps({"steps": [STEP]}))
    environment = {"FANFOLD_HOME": str(folder / "home"), "FANFOLD_EXECUTORS": str(executors)}
    with limited_server.running(rules) as server:
        (folder / "fanfold.toml").write_text(
            f'[models.bench]\nprovider = "openai"\nmodel = "{case}"\nbase_url = "{server}/v1"\n'
            'tokenizer = "bytes"\ncontext_window = 100000\nmax_output_tokens = 100\n'
            + (f"{rules.meter}_per_minute = {rules.per_minute}\n" if is_configured else "")
        )
        command = [FANFOLD, "run", "recipe.json", "--input", "documents.jsonl", "--model", "bench"]
        done = subprocess.run(
            command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
        )
        if not done.stdout:
            sys.exit(done.stderr)
        ledger = read_ledger(server)
    rows = map(orjson.loads, done.stdout.splitlines())
    failed = calls - sum(row["status"] == "completed" for row in rows)
    used, refused = ledger["used"], ledger["refused"] / (ledger["accepted"] + ledger["refused"])
    print(f"{case}: {used:.1%} of the limit, {refused:.1%} refused, {failed} failed", flush=True)
    return not failed and (used >= 0.95 and refused < 0.01 if is_configured else used >= 0.8)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", action="append", choices=CASES)
    parser.add_argument("--calls", type=int, default=1200)
    parser.add_argument("--executors", type=int, default=3)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, Services(Settings(home=Path(name) / "home")):
        met = [
            measure(case, Path(name), options.calls, options.executors)
            for case in options.case or CASES
        ]
    if not all(met):
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
