import csv
import io
import json
import os

import pyarrow.parquet
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fanfold.errors import FanfoldError, UsageError
from fanfold.outputs import COLUMNS, check_output_path, write_jsonl, write_results

SUFFIXES = [".jsonl", ".csv", ".parquet"]
JSON_COLUMNS = ["data", "group", "fields", "context", "usage", "error"]
RESULT = {
    "id": "r1",
    "key": None,
    "type": "digest",
    "model": "fast",
    "status": "completed",
    "text": 'Loud, "café"\nand slow',
    "data": {"count": 10**30},
    "group": "kettle",
    "source_ids": ["a", "b"],
    "fields": {"product": "kettle"},
    "cached": False,
    "context": {"tier": 1, "coverage": 1.0},
    "usage": {"input_tokens": 9, "output_tokens": 4, "cost": 0.0},
    "error": None,
}
FAILURE = RESULT | {"status": "failed", "text": None, "error": {"type": "x", "message": "No"}}


def csv_cells(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def parse(cell):
    try:
        return None if cell is None else json.loads(cell)
    except json.JSONDecodeError:
        return cell


def read_back(path):
    if path.suffix == ".jsonl":
        return [json.loads(line) for line in path.read_bytes().splitlines()]
    if path.suffix == ".parquet":
        rows, parsed = pyarrow.parquet.read_table(path).to_pylist(), JSON_COLUMNS
    else:
        rows = [
            {name: cell.removeprefix("'") if cell else None for name, cell in row.items()}
            for row in csv_cells(path)
        ]
        parsed = [*JSON_COLUMNS, "source_ids", "cached"]
    return [row | {name: parse(row[name]) for name in parsed} for row in rows]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_every_format_gives_back_what_was_written(tmp_path, suffix):
    groups = ["5", 5, -5, "null", None, "", '"a"', "'a", "=a", ["a"], True]
    rows = [RESULT, FAILURE, *(RESULT | {"group": group} for group in groups)]
    write_results(iter(rows), tmp_path / f"out{suffix}")
    assert read_back(tmp_path / f"out{suffix}") == rows


def test_no_rows_still_give_every_column(tmp_path):
    write_results([], tmp_path / "out.csv")
    write_results([], tmp_path / "out.parquet")
    assert (tmp_path / "out.csv").read_bytes() == f"\ufeff{','.join(RESULT)}\r\n".encode()
    assert pyarrow.parquet.read_schema(tmp_path / "out.parquet").names == list(COLUMNS)


@settings(derandomize=True, deadline=None, max_examples=20)
@given(st.lists(st.text("=+-@\t\r\n '\"a1,", min_size=1), min_size=10))
def test_no_csv_cell_can_become_a_formula_and_none_is_lost(tmp_path_factory, texts):
    path = tmp_path_factory.mktemp("results") / "out.csv"
    rows = [RESULT | {"key": text, "text": text, "group": text} for text in texts]
    write_results(rows, path)
    cells = [cell for row in csv_cells(path) for cell in row.values()]
    assert not [cell for cell in cells if cell.lstrip(" \n").startswith(tuple("=+-@\t\r"))]
    assert read_back(path) == rows


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_an_interrupted_write_leaves_the_earlier_file_and_nothing_else(tmp_path, suffix):
    def interrupted():
        yield RESULT
        raise KeyboardInterrupt

    path = tmp_path / f"out{suffix}"
    path.write_text("earlier")
    with pytest.raises(KeyboardInterrupt):
        write_results(interrupted(), path)
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


def test_the_file_has_ordinary_permissions(tmp_path):
    (tmp_path / "ordinary").touch()
    write_results([RESULT], tmp_path / "out.csv")
    assert (tmp_path / "out.csv").stat().st_mode == (tmp_path / "ordinary").stat().st_mode


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "latest.jsonl").symlink_to("may.jsonl")
    write_results([RESULT], tmp_path / "latest.jsonl")
    assert read_back(tmp_path / "may.jsonl") == [RESULT]


def test_a_failed_write_says_that_the_results_are_still_stored(tmp_path):
    with pytest.raises(FanfoldError, match="still stored"):
        write_results([RESULT], tmp_path / "gone" / "out.csv")


def test_json_lines_go_to_any_stream():
    stream = io.BytesIO()
    write_jsonl([{"text": "é\n"}, {"text": None}], stream)
    assert stream.getvalue().decode() == '{"text":"é\\n"}\n{"text":null}\n'


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("out.xlsx", "not a known output format"),
        ("missing/out.csv", "there is no folder"),
        ("folder.csv", "is a folder"),
        ("x" * 300 + ".csv", "cannot write there"),
    ],
    ids=lambda value: value[:20],
)
def test_an_unusable_path_is_refused_before_anything_runs(tmp_path, name, message):
    (tmp_path / "folder.csv").mkdir()
    with pytest.raises(UsageError, match=message):
        check_output_path(tmp_path / name)


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anywhere")
def test_an_unwritable_folder_is_refused(tmp_path):
    (tmp_path / "locked").mkdir(mode=0o500)
    with pytest.raises(UsageError, match="cannot write there"):
        check_output_path(tmp_path / "locked" / "out.csv")


def test_checking_a_good_path_leaves_no_trace(tmp_path):
    check_output_path(tmp_path / "out.CSV")
    assert list(tmp_path.iterdir()) == []
