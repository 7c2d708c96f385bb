"""Sends a run's results to a file, a pipe or a terminal."""

import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import orjson
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from api.cli.terminal import harmless, say
from api.cli.workspace import Workspace
from fanfold.outputs import write_jsonl, write_results
from fanfold.runs import RunSpec
from fanfold.store.results import result_pages

TABLE_ROWS = 200


def deliver_results(
    workspace: Workspace, run_id: str, spec: RunSpec, output: Path | None, all_steps: bool
) -> None:
    rows = workspace.flatten(result_pages(workspace.db, run_id, spec, all_steps=all_steps))
    if output:
        write_results(rows, output)
        say(f"Wrote {output}.")
    elif sys.stdout.isatty():
        _print_table(rows, run_id)
    else:
        write_jsonl(rows, sys.stdout.buffer)
        sys.stdout.flush()


def _print_table(results: Iterator[dict[str, Any]], run_id: str) -> None:
    rows = list(islice(results, TABLE_ROWS))
    labels = [name for name in ("type", "model") if len({row[name] for row in rows}) > 1]
    labels += [name for name in ("group", "key") if any(row[name] is not None for row in rows)]
    table = Table(box=box.SIMPLE_HEAD)
    for heading in (*labels, "text"):
        table.add_column(heading, overflow="fold")
    for row in rows:
        error = row["error"]
        text = _cell(f"{row['status']}: {error['message']}", "red") if error else _cell(row["text"])
        table.add_row(*(_cell(row[name]) for name in labels), text)
    if rows:
        Console().print(table)
    if next(results, None):
        say(f"These are the first {TABLE_ROWS}. For all: fanfold results {run_id} --output FILE")


def _cell(value: Any, style: str = "") -> Text:
    text = (
        "" if value is None else value if isinstance(value, str) else orjson.dumps(value).decode()
    )
    return Text(harmless(text), style)
