"""Excel workbooks, Parquet and PDF."""

import datetime
from decimal import Decimal

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from fanfold.errors import InputError
from fanfold.inputs import Row, read_input


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def read_workbook(book, folder):
    book.save(folder / "r.xlsx")
    return list(read_input([folder]))


def test_a_sheet_is_read_below_its_title_with_values_as_typed(tmp_path):
    rows = [["Reviews"], [], ["ID", "Text", "day", 2024], [7, "a", datetime.date(2024, 3, 1), 1.5]]
    assert read_workbook(workbook(May=rows), tmp_path) == [
        Row("7", "a", {"id": 7, "day": "2024-03-01", "2024": 1.5}, "text")
    ]


def test_a_table_away_from_the_corner_is_found_and_its_rows_named_as_excel_does(tmp_path):
    rows = [[], [], [None, "id", "text"], [None, 1, "a"], [None, 1, "b"]]
    with pytest.raises(InputError, match=r'sheet "May", row 5: duplicate .* row 4'):
        read_workbook(workbook(May=rows), tmp_path)


def test_a_cell_merged_over_rows_belongs_to_each_of_them(tmp_path):
    rows = [[], [None, "product", "text"], [None, "kettle", "a"], [None, None, "b"]]
    book = workbook(May=rows)
    book["May"].merge_cells("B3:B4")
    assert [row.fields for row in read_workbook(book, tmp_path)] == [{"product": "kettle"}] * 2


def test_sheets_with_the_same_columns_are_joined_and_notes_are_passed_over(tmp_path, caplog):
    book = workbook(Notes=[["Read me"]], May=[["text"], ["a"]], June=[["Text"], ["b"]])
    rows = read_workbook(book, tmp_path)
    assert [(row.key, row.text) for row in rows] == [("r.xlsx:1", "a"), ("r.xlsx:2", "b")]
    assert 'not "Notes"' in caplog.text


def test_sheets_that_differ_are_refused_until_one_is_hidden(tmp_path):
    book = workbook(A=[["x"], [1]], B=[["y"], [2]])
    with pytest.raises(InputError, match='sheets "A", "B" have different columns'):
        read_workbook(book, tmp_path)
    book["A"].sheet_state = "hidden"
    assert read_workbook(book, tmp_path)[0].fields == {"y": 2}


def test_a_stray_cell_in_the_far_corner_cannot_exhaust_memory(tmp_path):
    book = workbook(May=[["text"], ["a"]])
    book["May"]["CV600000"].number_format = "0.0"
    assert len(read_workbook(book, tmp_path)) == 1
    book["May"]["CV600000"] = "stray"
    with pytest.raises(InputError, match="Delete stray cells"):
        read_workbook(book, tmp_path)


def test_parquet_values_become_plain_json(tmp_path):
    moment = pyarrow.timestamp("ns")
    columns = {
        "text": [b"a"],
        "at": pyarrow.array([1_000_001_001], moment),
        "times": pyarrow.array([[1]], pyarrow.list_(moment)),
        "took": [datetime.timedelta(seconds=90)],
        "price": [Decimal("12.50")],
        "exact": [Decimal("0.12345678901234567890123")],
        "raw": [b"\xff"],
        "score": [float("nan")],
    }
    pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "r.parquet")
    (row,) = read_input([tmp_path])
    assert (row.key, row.text) == ("r.parquet:1", "a")
    assert row.fields == {
        "at": "1970-01-01T00:00:01.000001",
        "times": ["1970-01-01T00:00:00"],
        "took": "PT90S",
        "price": 12.5,
        "exact": "0.12345678901234567890123",
        "raw": "base64:/w==",
        "score": None,
    }


@pytest.mark.parametrize("size", [2000, 5_000_000])
def test_an_oversized_parquet_row_is_refused(tmp_path, size):
    pyarrow.parquet.write_table(pyarrow.table({"text": ["x" * size]}), tmp_path / "r.parquet")
    with pytest.raises(InputError, match="larger than the limit"):
        list(read_input([tmp_path], max_document_bytes=1000))


PICTURE = "0 0 50 50 re f"
LOCK = f"/Encrypt<</Filter/Standard/V 1/R 2/P -1/O({'o' * 32})/U({'u' * 32})>>/ID[(a)(a)]"


def words(text):
    return f"BT /F 12 Tf 10 50 Td ({text}) Tj ET"


def read_pdf(folder, pages, trailer=""):
    kids = " ".join(f"{3 + 2 * index} 0 R" for index in range(len(pages)))
    font = "/Resources<</Font<</F<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>>>>>"
    objects = ["<</Type/Catalog/Pages 2 0 R>>", f"<</Type/Pages/Kids[{kids}]/Count {len(pages)}>>"]
    for page in pages:
        contents = f"/Contents {len(objects) + 2} 0 R"
        objects.append(f"<</Type/Page/Parent 2 0 R/MediaBox[0 0 200 100]{font}{contents}>>")
        objects.append(f"<</Length {len(page)}>>stream\n{page}\nendstream")
    body = "".join(f"{number} 0 obj\n{text}\nendobj\n" for number, text in enumerate(objects, 1))
    (folder / "r.pdf").write_text(f"%PDF-1.4\n{body}trailer\n<</Root 1 0 R{trailer}>>\n%%EOF")
    return list(read_input([folder]))


def test_a_pdf_is_one_document_and_pages_without_text_are_pointed_out(tmp_path, caplog):
    rows = read_pdf(tmp_path, [words("One"), PICTURE, words("Two")])
    assert rows == [Row("r.pdf", "One\n\nTwo", {}, None)]
    assert "pages with only pictures are not read: 2" in caplog.text


def test_a_scanned_pdf_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"2 of 3 pages have no text.*OCR"):
        read_pdf(tmp_path, [words("Cover"), PICTURE, PICTURE])


def test_an_encrypted_pdf_is_refused(tmp_path):
    with pytest.raises(InputError, match="is encrypted"):
        read_pdf(tmp_path, [words("Secret")], LOCK)


@pytest.mark.parametrize("name", ["r.xlsx", "r.parquet", "r.pdf"])
@pytest.mark.parametrize("content", ["", "id,text\n1,not what its name says\n"])
def test_a_damaged_file_is_refused_by_name(tmp_path, name, content):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=f"{name}: .* again"):
        list(read_input([tmp_path]))
