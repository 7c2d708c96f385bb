"""CSV, JSON and plain text, as people really save them."""

import csv
import io
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fanfold.errors import InputError
from fanfold.inputs import Row, decoding, read_input

CLEAN = 'product,text\nkettle,"Loud, the café’s ""best""\nand worst"\ntoaster,Fine\n'
ROWS = [
    Row("r.csv:1", 'Loud, the café’s "best"\nand worst', {"product": "kettle"}, "text"),
    Row("r.csv:2", "Fine", {"product": "toaster"}, "text"),
]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("input")

    def save_and_read(name, content, **options):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return list(read_input([folder / name], **options))

    return save_and_read


def separated_by(separator):
    return CLEAN.replace(",", separator).replace(f"Loud{separator}", "Loud,")


SAVED_AS = {
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
    },
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "semicolons": separated_by(";"),
    "tabs": separated_by("\t"),
    "padded": separated_by(", "),
    "declared separator": "sep=^\n" + separated_by("^"),
    "blank rows": "\n" + CLEAN.replace("toaster", ",\n \ntoaster") + "\n\n",
    "title": "Reviews\n\n" + CLEAN,
    "title with a comma": "Reviews, May\n" + separated_by(";"),
    "upper-case header": CLEAN.replace("product,text", " PRODUCT ,Text"),
    "repeated header": CLEAN.replace("toaster", "product,text\ntoaster"),
    "empty last column": CLEAN.replace("text\n", "text,\n").replace("Fine", "Fine,"),
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_csv_file_reads_the_same_however_it_was_saved(read, way):
    assert read("r.csv", SAVED_AS[way], spellings=["product"]) == ROWS


def test_a_title_is_recognised_above_unfamiliar_columns(read, caplog):
    rows = read("r.csv", "Scores;\nname;score\nAnn;1,5\nBob;2,5\n")
    assert [row.fields["score"] for row in rows] == ["1,5", "2,5"]
    assert "line 2 is read as the header" in caplog.text


@pytest.mark.parametrize("header", ["text", "review"])
def test_a_single_column_keeps_its_unquoted_commas(read, header):
    rows = read("r.csv", f"{header}\nGood, fast\nBad, slow\nFine, cheap\n")
    texts = [row.text or row.fields[header] for row in rows]
    assert texts == ["Good, fast", "Bad, slow", "Fine, cheap"]


def test_a_column_without_a_name_is_kept(read):
    assert read("r.csv", ",text\n0,a\n")[0].fields == {"column_1": "0"}


def test_quotes_are_text_in_a_tsv_file_that_does_not_use_quoting(read):
    assert read("r.tsv", 'id\ttext\n1\t"Great" kettle\n')[0].text == '"Great" kettle'


def test_a_very_long_cell_is_read_whole(read):
    text = "word, " * 200_000
    assert read("r.csv", f'id;text\n1;"{text}"\n')[0].text == text


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("r.csv", "id,text\n1,a\n2,b,c\n", "line 3: the row has more cells"),
        ("r.csv", "a;b\nx;1,5\ny;2,5;z\nw;3,5\n", "line 3: the row has more cells"),
        ("r.csv", "a,b\n1,2,3\n4,5,6\n", "line 2: the row has more cells"),
        ("r.csv", 'id,text\n1,"a\nb"\n2\n', "line 4: the row has only 1"),
        ("r.csv", 'id,text\n1,"a\n2,b\n', "line 2: a quote .* is not closed"),
        ("r.csv", 'id,text\n1,"a\n2,"b"\n', "line 2: a quote .* is not closed"),
        ("r.csv", "id,text,Text\n1,a,b\n", "line 1: two columns"),
        ("r.csv", b"PK\x03\x04rest", "this is a zip archive"),
        ("r.txt", "é\r\nb\r\n".encode() + b"\xff", "line 3: byte 0xFF is not valid utf-8"),
        ("r.jsonl", '{"a": 1}\n\n{"a": \n', "line 3: not valid JSON"),
        ("r.jsonl", "[" * 100_000, "line 1: values are nested"),
        ("r.jsonl", '{"a":' * 1000 + "1" + "}" * 1000, "line 1: values are nested"),
        ("r.json", "[" * 100_000, "line 1: values are nested"),
        ("r.json", '[\n{"a": 1},\n{"a":\n oops}]', "line 4: not valid JSON"),
        ("r.json", '[{"a": 1},\n{"a": 2}', "line 2: not valid JSON: the file ends too early"),
        ("r.json", '[{"a": 1}]\n[]', "line 2: .* more after the end"),
        ("r.json", '{"reviews": [{"text": "a"}]}', 'rows seem to be inside "reviews"'),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_a_faulty_file_is_refused_with_its_line_and_cause(read, name, content, message):
    with pytest.raises(InputError, match=message):
        read(name, content)


@pytest.mark.parametrize(
    "text",
    [
        "Très bon café, à côté de l’hôtel: 12 €",
        "Größe: übermäßig – „gut“",
        "¿Qué tal? ¡Sí, señor!",
        "Não é uma ação, são opções",
    ],
)
def test_western_text_in_the_windows_code_page_is_read_with_a_warning(read, text, caplog):
    assert read("r.txt", text.encode("cp1252"))[0].text == text
    assert "Windows-1252" in caplog.text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Хороший чайник", "cp1251"),
        ("Děkuji, výborný čaj", "cp1250"),
        ("Dziękuję bardzo", "cp1250"),
        ("Çok güzel, teşekkürler", "cp1254"),
        ("とても良いです", "cp932"),
        ("很好用", "gbk"),
        ("Très bon café", "mac_roman"),
        ("Größe gut", "cp850"),
    ],
)
def test_another_code_page_is_never_guessed_but_can_be_named(read, text, encoding):
    content = f"text\nplain\n{text}\n".encode(encoding)
    with pytest.raises(InputError, match=r"line 3: .*--encoding"):
        read("r.csv", content)
    assert read("r.csv", content, encoding=encoding)[1].text == text


def test_a_code_page_is_noticed_far_into_a_file(read):
    text = "a" * 2 * decoding.CHUNK_BYTES + " café"
    assert read("r.txt", text.encode("cp1252"))[0].text == text


def test_naming_a_code_page_does_not_spoil_a_utf8_file(read):
    assert read("r.txt", "café", encoding="cp1251")[0].text == "café"


def test_an_unknown_encoding_is_refused(read):
    with pytest.raises(InputError, match='No encoding is named "ansi2"'):
        read("r.txt", "a", encoding="ansi2")


@pytest.mark.parametrize("text", ["Хороший чайник", "很好用的水壶\n好"])
@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf16_needs_no_mark_in_other_scripts(read, text, encoding):
    assert read("r.txt", text.encode(encoding))[0].text == text


def test_a_nul_is_just_text(read):
    assert read("r.txt", "a\0b\n")[0].text == "a␀b\n"
    assert read("r.csv", 'id,text\n1,"a\0b"\n')[0].text == "a␀b"


@pytest.mark.parametrize("name", ["r.json", "r.jsonl"])
def test_json_keeps_every_digit_and_tolerates_what_python_writes(read, name):
    rows = read(name, f'{{"id": {10**25 + 1}}}\n{{"a": NaN, "text": "\\ud800"}}')
    assert rows[0].key == str(10**25 + 1)
    assert (rows[1].text, rows[1].fields) == ("\ufffd", {"a": None})


texts = st.text(st.characters(codec="utf-8", exclude_characters="\0\r"))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(texts, min_size=1, max_size=5), st.integers(4, 40), st.sampled_from(",;\t"))
def test_any_text_survives_wherever_the_chunks_end(read, texts, chunk_bytes, separator):
    rows = [{"id": number, "text": text} for number, text in enumerate(texts)]
    table = io.StringIO()
    writer = csv.DictWriter(table, ["id", "text"], delimiter=separator)
    writer.writeheader()
    writer.writerows(rows)
    files = {
        "r.csv": table.getvalue(),
        "r.json": json.dumps(rows, indent=1),
        "r.jsonl": "\r\n".join(json.dumps(row, ensure_ascii=False) for row in rows),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(decoding, "CHUNK_BYTES", chunk_bytes)
        for name, content in files.items():
            assert [row.text for row in read(name, content)] == texts
