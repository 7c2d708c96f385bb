"""How long `fanfold check` takes over many documents, and how much memory."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import orjson
from workload import RECIPE, write_documents

CONFIG = """
[models.m]
provider = "openai"
model = "never-called"
base_url = "http://127.0.0.1:9/v1"
tokenizer = "bytes"
context_window = 128000
"""


def measure(documents: int) -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "fanfold.toml").write_text(CONFIG)
        (folder / "recipe.json").write_bytes(orjson.dumps(RECIPE))
        write_documents(folder / "rows.jsonl", documents, seed=0)
        arguments = ["check", "recipe.json", "--input", "rows.jsonl", "--model", "m", "--json"]
        environment = {k: v for k, v in os.environ.items() if not k.startswith("FANFOLD")}
        began = time.monotonic()
        with subprocess.Popen(
            [Path(sys.executable).with_name("fanfold"), *arguments],
            cwd=folder,
            env=environment | {"FANFOLD_HOME": str(folder / "home")},
            stdout=subprocess.PIPE,
        ) as process:
            calls = orjson.loads(process.stdout.read())["calls"]
            *_, usage = os.wait4(process.pid, 0)
    return (
        f"{documents:,} documents: {calls:,} calls, {time.monotonic() - began:.1f} s "
        f"({usage.ru_utime + usage.ru_stime:.1f} s of processor), {usage.ru_maxrss // 1024} MB"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--documents", type=int, nargs="+", default=[10_000, 100_000])
    for count in parser.parse_args().documents:
        print(measure(count))
