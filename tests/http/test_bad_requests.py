import json
from base64 import urlsafe_b64encode

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance, status_code_conformance

from tests.http.service import expect, operations, refusal, run_body
from tests.http.sessions import Session
from tests.recipes import documents

JSON = {"Content-Type": "application/json"}
EXAMPLES_PER_OPERATION = 12


@pytest.fixture(scope="module")
def ids(service):
    with service.client() as client:
        project_id = expect(201, client.post("/api/projects", json={"name": "Odd"}))["id"]
        run_id = client.finished(client.start_run(documents(2), project_id=project_id))["id"]
        result_id = client.read(f"/api/runs/{run_id}/results")["items"][0]["id"]
        session_id = Session(client, project_id=project_id).id
    results = {"job_id": result_id, "artifact_id": result_id}
    results |= {"session_id": session_id, "process_id": "none"}
    return {"project_id": project_id, "run_id": run_id, "key_id": "0" * 16, **results}


def test_unknown_routes_and_methods_answer_in_the_one_shape(client):
    for path in ("/api/none", "/docs", "/redoc"):
        assert refusal(404, client.get(path))["code"] == "not_found"
    assert refusal(405, client.put("/api/runs"))["code"] == "method_not_allowed"
    assert "application/json" in refusal(415, client.post("/api/jobs", data={"a": 1}))["message"]


def test_every_json_route_keeps_the_limits_also_when_chunked(strict_api, ids):
    with strict_api.client() as api:
        routes = [(o.method, o.path.format(**ids)) for o in operations(api) if o.takes_json]
        assert len(routes) >= 4
        for route in routes:
            for content in (b" " * 5001, iter([b" " * 3000] * 2)):
                error = refusal(413, api.request(*route, content=content, headers=JSON))
                assert error["details"] == {"max_bytes": 5000}
            deep = api.request(*route, content=b"[" * 65 + b"]" * 65, headers=JSON)
            assert "64 levels" in refusal(422, deep)["message"]
        error = refusal(413, api.post("/api/runs", json=run_body(documents(11))))
        assert error["details"] == {"max_rows": 10}


@pytest.mark.parametrize(
    ("payload", "named"),
    [
        (b"NaN", "NaN"),
        (b"1e999", "infinite"),
        (b"9223372036854775808", "too large"),
        (b"9" * 5000, "too large"),
        (b"[" * 200_000, "nested"),
        (b'"\xff"', "not JSON"),
        (b"{'a': 1}", "not JSON"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_json_that_cannot_be_kept_exactly_is_refused(client, payload, named):
    answer = client.post(
        "/api/jobs", content=b'{"type": "echo", "payload": %s}' % payload, headers=JSON
    )
    assert named in refusal(422, answer)["message"]


def test_nul_and_half_a_surrogate_pair_are_stored_visibly(client):
    odd, shown = "a\0b\ud800", "a\N{SYMBOL FOR NULL}b\N{REPLACEMENT CHARACTER}"

    def post(path, body):
        return client.post(path, content=json.dumps(body), headers=JSON).json()

    job_id = post("/api/jobs", {"type": "echo", "payload": {odd: [odd]}})["id"]
    run_id = post("/api/runs", run_body([{"id": odd, "text": odd}], params={odd: odd}))["id"]
    assert {client.finished(id)["status"] for id in (job_id, run_id)} == {"completed"}
    assert client.read(f"/api/jobs/{job_id}")["result"] == {shown: [shown]}
    assert client.read(f"/api/runs/{run_id}/results")["items"][0]["key"] == shown
    assert post("/api/projects", {"name": odd})["name"] == shown
    assert post("/api/jobs", {"type": "echo", "project_id": odd})["error"]["code"] == "not_found"


def test_odd_ids_and_cursors_are_refused_on_every_route(client, ids):
    forged = [
        b"-1",
        b"9" * 30,
        b'"\\u0000"',
        b'["2020-01-01T00:00:00Z", "\\u0000"]',
        b'[0, [99999999999], "a"]',
        b"[" * 999,
    ]
    cursors = ["?", "é", "\0", *(urlsafe_b64encode(key).decode() for key in forged)]
    for operation in operations(client):
        for odd in ["%00", "%ED%A0%80", "x" * 5000] if "{" in operation.path else []:
            path = operation.path.format(**dict.fromkeys(ids, odd))
            refusal(404, client.request(operation.method, path))
        takes_cursor = any(p["name"] == "cursor" for p in operation.spec.get("parameters", []))
        for cursor in cursors if takes_cursor else []:
            answer = client.get(operation.path.format(**ids), params={"cursor": cursor})
            assert refusal(422, answer)["code"] == "invalid_cursor", (operation, cursor)


def test_odd_headers_are_answered(client):
    refusal(401, client.get("/api/runs", headers={"Authorization": b"Bearer \xff\xfe"}))
    headers = {"Idempotency-Key": b"\xff", "traceparent": b"\xfe"}
    expect(202, client.post("/api/jobs", json={"type": "echo"}, headers=headers))
    headers = {"Idempotency-Key": "k" * 256}
    refusal(422, client.post("/api/jobs", json={"type": "echo"}, headers=headers))


def test_schemathesis_finds_no_server_error_and_no_undocumented_answer(service, client, ids):
    schema = schemathesis.openapi.from_dict(client.read("/openapi.json"))
    checks = [not_a_server_error, status_code_conformance]
    headers = {"Authorization": f"Bearer {client.token}"}

    def fuzz(operation):
        @settings(
            max_examples=EXAMPLES_PER_OPERATION,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        @given(st.one_of([operation.as_strategy(mode) for mode in GenerationMode]), st.booleans())
        def send(case, use_real_ids):
            # Invented ids never get past the first 404.
            if use_real_ids and case.method != "DELETE":
                case.path_parameters = {name: ids[name] for name in case.path_parameters or ()}
            answer = case.call_and_validate(base_url=service.url, headers=headers, checks=checks)
            if answer.headers.get("content-type") == ["application/json"]:
                case.validate_response(answer, checks=[response_schema_conformance])

        send()

    for operation in schema.get_all_operations():
        fuzz(operation.ok())
