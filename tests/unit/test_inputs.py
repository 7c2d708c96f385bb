"""The rules that hold for every format: keys, columns, values, folders and limits."""

import subprocess
import sys
import tracemalloc

import orjson
import pytest

from fanfold.errors import InputError
from fanfold.inputs import MAX_NESTING_LEVELS, Row, keys, read_input, read_records


def save(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(content)
    return folder


def records(*rows, **options):
    return list(read_records(rows, name="reviews", **options))


def test_the_key_is_the_id_as_text_or_else_the_rows_number():
    rows = records({"ID": 7.0}, {"Id": " a "}, {"id": ""}, {"id": None}, {"id": 0}, {"x": 1})
    assert [row.key for row in rows] == ["7", "a", "reviews:3", "reviews:4", "0", "reviews:6"]


def test_fields_hold_every_column_but_the_text_and_the_callers_row_is_untouched():
    record = {"id": 1, "text": "Loud", "source_id": 7.0}
    assert records(record) == [Row("1", "Loud", {"id": 1, "source_id": "7"}, "text")]
    assert record == {"id": 1, "text": "Loud", "source_id": 7.0}


def test_columns_take_the_recipes_spelling_or_else_the_first_one_seen():
    rows = records(
        {" PRODUCT ": "a", "Colour": "b", "Source_ID": "c", "TEXT": "d"},
        {"product": "a", "COLOUR": "b", "source_id": "c", "Text": "d"},
        spellings=["Product"],
    )
    fields = {"Product": "a", "Colour": "b", "source_id": "c"}
    assert [(row.fields, row.text_field) for row in rows] == [(fields, "text")] * 2


def test_a_named_text_field_matches_in_any_case_and_leaves_the_text_column_a_field():
    rows = records({"Body": 5, "text": "other"}, text_field="body")
    assert rows == [Row("reviews:1", "5", {"text": "other"}, "Body")]


def test_a_table_needs_no_text_column():
    assert records({"rating": 5}) == [Row("reviews:1", None, {"rating": 5}, None)]


def test_rows_without_text_are_kept_and_pointed_out(caplog):
    assert [row.text for row in records({"text": "a"}, {"text": ""}, {})] == ["a", "", None]
    assert "reviews, row 2 has no text (such rows: 2)" in caplog.text


def test_values_become_what_postgres_can_hold():
    (row,) = records({"text": "a\0b\ud800", "n\0": [float("nan"), float("inf"), 10**30, True]})
    assert row.text == "a␀b\ufffd"
    assert row.fields == {"n␀": [None, "Infinity", str(10**30), True]}


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ([], {}, "reviews: the input is empty"),
        ([{"id": 1}, {"id": "1"}], {}, 'row 2: duplicate id "1", first used at reviews, row 1'),
        ([{"a": 1, "b": 2}], {"text_field": "c"}, 'no column "c". The columns are "a", "b"'),
        ([{"Name": 1, "name": 2}], {}, "row 1: two columns are named"),
        ([{"id": [1]}], {}, "row 1: the id is a list"),
        (["fine", [1]], {}, "row 2: the row is a list"),
        (["é" * 60], {"max_document_bytes": 100}, "row 1: .* limit of 100 bytes"),
    ],
)
def test_a_faulty_row_is_refused_with_its_place_and_cause(rows, options, message):
    with pytest.raises(InputError, match=message):
        records(*rows, **options)


def test_nesting_is_allowed_up_to_the_limit():
    nested = orjson.loads("[" * MAX_NESTING_LEVELS + "]" * MAX_NESTING_LEVELS)
    assert records({"a": nested})[0].fields == {"a": nested}
    with pytest.raises(InputError, match="nested more than 64"):
        records({"a": [nested]})


@pytest.mark.parametrize("rows_after", [0, 20])
def test_a_duplicate_is_found_after_its_twin_has_left_memory(monkeypatch, rows_after):
    monkeypatch.setattr(keys, "KEYS_IN_MEMORY", 4)
    ids = [*range(10), 1, *range(100, 100 + rows_after)]
    with pytest.raises(InputError, match=r"row 11: duplicate id .* at reviews, row 2\."):
        records(*({"id": id} for id in ids))


def test_a_folder_is_read_in_sorted_order_without_hidden_and_lock_files(tmp_path):
    files = {"b.MD": "B", "a/z.txt": "Z", "a/r.csv": "text\nR\n"}
    save(tmp_path, files | {".git/x": "x", "~$a.xlsx": "x", "Thumbs.db": "x"})
    (tmp_path / "a" / "loop").symlink_to(tmp_path)
    rows = [(row.key, row.text) for row in read_input([tmp_path])]
    assert rows == [("a/r.csv:1", "R"), ("a/z.txt", "Z"), ("b.MD", "B")]


def test_an_unsupported_file_stops_the_input_before_any_row(tmp_path):
    save(tmp_path, {"a.txt": "A", "b.docx": "B"})
    with pytest.raises(InputError, match=r"b\.docx: not a supported"):
        next(read_input([tmp_path]))


def test_pictures_and_empty_files_in_a_folder_are_passed_over_with_a_warning(tmp_path, caplog):
    save(tmp_path, {"a.txt": "A", "b.png": "B", "c.txt": "\n"})
    assert [row.key for row in read_input([tmp_path])] == ["a.txt"]
    assert "b.png" in caplog.text
    assert "c.txt is empty" in caplog.text


def test_files_of_the_same_name_get_different_keys(tmp_path):
    save(tmp_path, {"may/r.csv": "text\nA", "june/r.csv": "text\nB"})
    rows = read_input([tmp_path / "may/r.csv", tmp_path / "june"])
    assert [row.key for row in rows] == ["may/r.csv:1", "june/r.csv:1"]


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        (["a.csv", "b.jsonl"], r"b\.jsonl, line 2: duplicate id .*a\.csv, line 2"),
        (["a.csv", "."], r"a\.csv is given twice"),
        (["missing.csv"], "no such file"),
        (["header.csv"], "the input is empty"),
    ],
)
def test_faulty_paths_are_refused(tmp_path, paths, message):
    save(tmp_path, {"a.csv": "id\n1", "b.jsonl": '\n{"ID": 1}', "header.csv": "id,text\n"})
    with pytest.raises(InputError, match=message):
        list(read_input([tmp_path / path for path in paths]))


def peak_bytes(action):
    tracemalloc.start()
    try:
        action()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "start", "row", "end"),
    [
        ("a.jsonl", "", '"{}"\n', ""),
        ("a.json", "[", '"{}",', '"z"]'),
        ("a.csv", "text\n", "{}\n", ""),
    ],
)
def test_memory_does_not_follow_the_size_of_the_file(tmp_path, name, start, row, end):
    save(tmp_path, {name: start + row.format("x" * 10_000) * 2000 + end})
    assert peak_bytes(lambda: all(read_input([tmp_path]))) < 5_000_000


@pytest.mark.parametrize(
    ("name", "start"),
    [("a.txt", ""), ("a.jsonl", '{"text": "'), ("a.json", '[{"text": "'), ("a.csv", "text\n")],
)
def test_an_oversized_document_is_refused_without_being_read_whole(tmp_path, name, start):
    save(tmp_path, {name: start + "x" * 20_000_000})

    def read():
        with pytest.raises(InputError, match="larger than the limit of 1,000 bytes"):
            list(read_input([tmp_path], max_document_bytes=1000))

    assert peak_bytes(read) < 5_000_000


def test_heavy_libraries_are_not_imported_until_a_file_needs_them():
    heavy = {"pyarrow", "pypdfium2", "python_calamine", "charset_normalizer"}
    code = f"import sys, fanfold.inputs, fanfold.outputs; assert not {heavy} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
