from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.http.service import expect, refusal
from tests.waiting import until

TRACE = "4bf92f3577b34da6a3ce929d0e0e4736"


def test_a_job_shows_its_payload_result_and_outputs(client):
    job_id = client.start_job("add", {"a": 2, "b": 3})
    client.finished(job_id)
    job = client.read(f"/api/jobs/{job_id}")
    assert (job["status"], job["priority"], job["attempts"]) == ("completed", "interactive", 1)
    assert (job["payload"], job["result"]) == ({"a": 2, "b": 3}, {"total": 5})
    assert job["outputs"] == {"first": 2}
    assert client.read(f"/api/artifacts/{job_id}/content") == {"total": 5}
    assert [row["data"] for row in client.read_all(f"/api/runs/{job_id}/results")] == [{"total": 5}]


def test_a_running_job_shows_its_progress_and_can_be_cancelled(new_tenant, tmp_path):
    tenant = new_tenant()
    job_id = tenant.start_job("wait", {"until_file": str(tmp_path / "never")})
    path = f"/api/jobs/{job_id}"
    until(lambda: (tenant.read(path)["progress"] or {}).get("message") == "Waiting")
    listing = f"/api/projects/{tenant.project_id}/jobs"
    assert [job["id"] for job in tenant.read_all(listing, status="executing")] == [job_id]
    expect(202, tenant.post(f"{path}/cancel"))
    tenant.finished(job_id)
    job = tenant.read(path)
    assert (job["status"], job["result"]) == ("cancelled", None)
    assert tenant.read_all(listing, status=["pending", "executing"]) == []


def test_a_stack_trace_is_for_the_operator_alone(client, new_tenant):
    tenant = new_tenant()
    job_id = tenant.start_job("fail", {})
    tenant.finished(job_id)
    assert "ValueError" in client.read(f"/api/jobs/{job_id}")["stack_trace"]
    assert "It broke." in tenant.read(f"/api/jobs/{job_id}")["error"]["message"]
    run = f"/api/runs/{job_id}"
    for path in (f"/api/jobs/{job_id}", "/api/runs", run, f"{run}/events", f"{run}/results"):
        assert "Traceback" not in tenant.get(path).text


def test_job_types_are_listed_with_their_schemas(client):
    types = {about["type"]: about for about in client.read_all("/api/job-types")}
    assert types["add"]["payload_schema"]["required"] == ["a", "b"]
    assert types["add"]["result_schema"]["required"] == ["total"]
    assert types["wait"]["dedupe"] == "single_flight"
    assert not types.keys() & {"agent", "suggest_reply"}  # a session's own routes queue those


@pytest.mark.parametrize(
    ("body", "named"),
    [
        ({"type": "ad", "payload": {}}, 'Did you mean "add"?'),
        ({"type": "add", "payload": {"a": 1}}, "payload.b"),
        ({"type": "echo", "priority": "urgent"}, "body.priority"),
        ({"type": "echo", "paylod": {}}, "body.paylod"),
    ],
)
def test_a_bad_job_is_refused_with_the_cause(client, body, named):
    assert named in refusal(422, client.post("/api/jobs", json=body))["message"]


@pytest.mark.parametrize(
    ("header", "is_taken"),
    [(f"00-{TRACE}-00f067aa0ba902b7-01", True), (f"00-{TRACE}-short-01", False)],
)
def test_a_job_joins_the_callers_trace(client, header, is_taken):
    body = {"type": "add", "payload": {"a": 1, "b": 1}}
    job = expect(202, client.post("/api/jobs", json=body, headers={"traceparent": header}))
    assert (client.finished(job["id"])["trace_id"] == TRACE) is is_taken


def test_a_hundred_duplicates_sent_at_once_to_two_apis_make_one_job(
    new_tenant, another_api, tmp_path
):
    tenant = new_tenant()
    body = {"type": "wait", "payload": {"until_file": str(tmp_path / "go")}}
    with another_api().client(tenant.token) as second, ThreadPoolExecutor(100) as pool:
        sent = pool.map(lambda api: api.post("/api/jobs", json=body), [tenant, second] * 50)
        answers = [expect(202, answer) for answer in sent]
        assert Counter(a["dedupe"] for a in answers) == {"enqueued": 1, "already_queued": 99}
        [job_id] = {answer["id"] for answer in answers}
        assert [run["id"] for run in second.read_all("/api/runs")] == [job_id]

        (tmp_path / "go").touch()
        assert second.finished(job_id) == tenant.finished(job_id)
        assert second.read(f"/api/jobs/{job_id}")["result"] == "done"


def test_a_full_queue_says_when_to_come_back_and_keeps_nothing(strict_api, new_tenant, tmp_path):
    def post(api, number):
        payload = {"until_file": str(tmp_path / "go"), "number": number}
        return api.post("/api/jobs", json={"type": "wait_in_line", "payload": payload})

    tenant, neighbour = new_tenant(), new_tenant()
    running = expect(202, post(tenant, 0))["id"]
    until(lambda: tenant.read(f"/api/runs/{running}")["status"] != "pending")
    with strict_api.client(tenant.token) as api, strict_api.client(neighbour.token) as other:
        waiting = [expect(202, post(api, number))["id"] for number in (1, 2)]
        answer = post(api, 3)
        assert refusal(429, answer)["code"] == "queue_full"
        assert int(answer.headers["Retry-After"]) > 0
        assert len(api.read_all("/api/runs")) == 3
        expect(202, post(other, 0))
        (tmp_path / "go").touch()
        api.finished(waiting[-1])
        expect(202, post(api, 3))


def test_the_log_has_what_a_handler_logs_and_when_the_worker_was_ready(client, service):
    client.finished(client.start_job("fail", {}))

    until(lambda: "About to break." in [line["message"] for line in service.logged("logged")])
    assert "add" in service.logged("worker_ready")[0]["job_types"]
