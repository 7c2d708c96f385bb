import json

import pytest

from tests.http.service import expect, refusal, run_body
from tests.recipes import each, recipe
from tests.waiting import until

TABLE = "id;Review\na;Très bon\nb;Déçu\n"


def upload(client, filename, content):
    return client.post("/api/uploads", params={"filename": filename}, content=content)


def test_a_file_sent_to_one_api_is_read_by_another(client, strict_api, server):
    with strict_api.client() as other:
        files = {"file": ("C:\\fakepath\\avis é.csv", TABLE.encode("cp850"))}
        sent = expect(201, other.post("/api/uploads", files=files))
    assert (sent["filename"], sent["size"]) == ("avis é.csv", len(TABLE))
    given = {"upload_id": sent["id"], "text_field": "review", "encoding": "cp850"}
    client.finished(client.start_run(given))
    assert {call.prompt for call in server.calls} == {"Read Très bon", "Read Déçu"}


@pytest.mark.parametrize("as_form", [True, False])
def test_a_file_of_several_chunks_arrives_whole(client, as_form):
    text = "".join(f"{n}\n--" for n in range(400_000))
    content = (json.dumps({"text": text}) + "\n").encode()
    if as_form:
        answer = client.post("/api/uploads", files={"file": ("long.jsonl", content)})
    else:
        answer = upload(client, "../../long.jsonl", iter([content[:5], content[5:]]))
    given = {"upload_id": expect(201, answer)["id"]}
    run_id = client.finished(client.start_run(given, recipe(each(prompt="{{ doc.key }}"))))["id"]
    document = client.read(f"/api/artifacts/{run_id}{0:016x}")
    assert (document["key"], document["text"] == text) == ("long.jsonl:1", True)


@pytest.mark.parametrize(
    ("filename", "content", "start"),
    [
        ("rows.jsonl", b'{"text": "a"}\n{"text": \n', "rows.jsonl, line 2"),
        ("rows.csv", b"", "rows.csv: the input is empty"),
        ("paper.pdf", b"%PDF-", "paper.pdf"),
        ("book.xlsx", b"PK", "book.xlsx"),
        ("rows.parquet", b"PAR1", "rows.parquet"),
    ],
)
def test_a_bad_file_is_named_as_its_sender_named_it(client, site, filename, content, start):
    given = {"upload_id": expect(201, upload(client, filename, content))["id"]}
    message = refusal(422, client.post("/api/runs", json=run_body(given)))["message"]
    assert message.startswith(start)
    assert str(site.home) not in message
    assert not list(site.home.glob("request-*"))


def test_the_sender_hears_of_a_guessed_encoding(client):
    content = "text\nLa crème brûlée était très réussie, et le café aussi.\n".encode("cp1252")
    given = {"upload_id": expect(201, upload(client, "old.csv", content))["id"]}
    run = expect(202, client.post("/api/runs", json=run_body(given)))
    assert run["warnings"] == [
        'old.csv is not UTF-8, and is read as Windows-1252. "encoding" chooses another.'
    ]
    client.finished(run["id"])


def test_a_refused_or_cut_upload_leaves_nothing(strict_api, new_tenant, sql):
    tenant = new_tenant()
    part = b'--b\r\nContent-Disposition: form-data; name="file"; filename="a.csv"\r\n\r\ntext\r\n'
    with strict_api.client(tenant.token) as api:
        for content in (b"x" * 5001, iter([b"x" * 3000] * 2)):
            assert refusal(413, upload(api, "a.txt", content))["details"] == {"max_bytes": 5000}
        for filename in ("", "..", "a/", "é" * 200, "rows.exe"):
            refusal(422, upload(api, filename, b"text"))
        for boundary, form in [("b", part), ("b", part * 2 + b"--b--"), ("b", b"?"), ("", part)]:
            headers = {"Content-Type": f"multipart/form-data; boundary={boundary}"}
            refusal(422, api.post("/api/uploads", content=form, headers=headers))
    assert sql("SELECT id FROM uploads WHERE project_id = %s", tenant.project_id) == []


def test_an_upload_of_too_many_rows_starts_no_run(strict_api):
    with strict_api.client() as api:
        given = {"upload_id": expect(201, upload(api, "a.csv", "text\n" + "row\n" * 11))["id"]}
        error = refusal(413, api.post("/api/runs", json=run_body(given)))
    assert error["details"] == {"max_rows": 10}


def test_an_expired_upload_cannot_be_run_and_is_swept_away(client, sql, another_api):
    upload_id = expect(201, upload(client, "a.txt", "Text"))["id"]
    sql("UPDATE uploads SET expires_at = now() WHERE id = %s", upload_id)
    refusal(404, client.post("/api/runs", json=run_body({"upload_id": upload_id})))
    another_api()  # it sweeps as it starts
    until(lambda: not sql("SELECT 1 FROM upload_chunks WHERE upload_id = %s", upload_id))
