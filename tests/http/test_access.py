"""These go through the OpenAPI document, so a new route is tested without being named here."""

import socket
from types import SimpleNamespace

import pytest

from tests.http.service import expect, operations, refusal, run_body
from tests.http.sessions import PROCESS, Session
from tests.model_server import failure
from tests.recipes import documents

PUBLIC = {"/healthz", "/readyz"}
BODIES = {
    "create_run": run_body(documents(1)),
    "estimate_run": run_body(documents(1)),
    "create_job": {"type": "echo"},
    "create_project": {"name": "Mine"},
    "create_key": {},
    "resume_run": {},
    "render_markdown": {"texts": []},
    "create_process": PROCESS,
    "create_session": {"models": ["m"]},
    "change_session": {"title": "Mine now"},
    "generate_contributions": {},
    "submit_stage_responses": {},
    "send_message": {"text": "Hello."},
    "change_project": {"max_cost": None},
}


@pytest.fixture
def victim(new_tenant, server):
    """A project with a failed run, which its own key could resume or delete."""
    server.respond = lambda call: failure(400, "No.") if "<1>" in call.prompt else "Secret."
    tenant = new_tenant()
    run_id = tenant.finished(tenant.start_run(documents(2)))["id"]
    result_id = tenant.read(f"/api/runs/{run_id}/results")["items"][0]["id"]
    session_id = Session(tenant).id
    process_id = expect(201, tenant.post("/api/processes", json=PROCESS))["id"]
    ids = {"session_id": session_id, "process_id": process_id}
    ids |= {"run_id": run_id, "project_id": tenant.project_id, "key_id": tenant.key_id}
    return SimpleNamespace(
        client=tenant, ids=ids | {"job_id": result_id, "artifact_id": result_id}, **ids
    )


def send(client, operation, ids, **query):
    body = BODIES[operation.id] if operation.takes_json else None
    return client.request(operation.method, operation.path.format(**ids), json=body, params=query)


def test_every_route_but_the_probes_needs_a_token(service, client, victim):
    wrong_tokens = ["", "wrong", client.token[:-1], client.token + "0", "ffk_" + "0" * 64]
    for token in wrong_tokens:
        with service.client(token) as stranger:
            for operation in operations(client):
                answer = send(stranger, operation, victim.ids)
                is_public = operation.path in PUBLIC
                assert answer.status_code == (200 if is_public else 401), operation
                assert operation.spec["security"] == ([] if is_public else [{"bearer": []}])
            assert refusal(401, stranger.get("/api/none"))["code"] == "unauthorized"


def test_a_stranger_is_turned_away_before_sending_the_body(service):
    with socket.create_connection(("127.0.0.1", service.port), timeout=30) as connection:
        connection.sendall(b"POST /api/runs HTTP/1.1\r\nHost: a\r\nContent-Length: 999\r\n\r\n")
        assert connection.recv(100).startswith(b"HTTP/1.1 401")


def test_to_a_key_the_things_of_another_project_do_not_exist(client, new_tenant, victim):
    intruder = new_tenant()
    before = victim.client.read(f"/api/runs/{victim.run_id}")
    addressed = [operation for operation in operations(client) if "{" in operation.path]
    assert len(addressed) >= 19
    for real in (victim.ids, victim.ids | {"job_id": victim.run_id}):
        missing = {name: "f" * len(id) for name, id in real.items()}
        for operation in addressed:
            answer, blank = (send(intruder, operation, ids) for ids in (real, missing))
            assert answer.status_code == blank.status_code in (403, 404), operation
            text = answer.text
            for name in sorted(real, key=lambda name: -len(real[name])):
                text = text.replace(real[name], missing[name])
            assert text == blank.text, operation
    assert victim.client.read(f"/api/runs/{victim.run_id}") == before
    for operation in addressed:  # so the ids were real ones
        if operation.method == "GET":
            assert send(client, operation, victim.ids).status_code == 200, operation


def test_a_key_can_neither_list_nor_add_to_another_project(client, new_tenant, victim):
    intruder = new_tenant()
    for operation in operations(client):
        if "{" in operation.path or operation.id == "render_markdown":  # which has no project
            continue
        if operation.method == "GET":
            for query in ({}, {"project_id": victim.project_id}):
                answer = send(intruder, operation, {}, **query)
                assert victim.run_id not in answer.text, operation
                assert answer.is_error or victim.project_id not in answer.text, operation
            continue
        for project_id in (victim.project_id, "default"):
            named = {"project_id": project_id}
            body = BODIES[operation.id] | named if operation.takes_json else None
            answer = intruder.request(operation.method, operation.path, json=body, params=named)
            assert answer.status_code in (403, 404), operation
    own_run, path = intruder.start_job("echo", {}), "/api/runs/{}/jobs"
    assert intruder.read_all(path.format(own_run), parent_id=victim.run_id) == []
    assert [run["project_id"] for run in intruder.read_all("/api/runs")] == [intruder.project_id]
    assert [project["id"] for project in intruder.read_all("/api/projects")] == [
        intruder.project_id
    ]


def test_a_key_reuses_nothing_of_another_project(new_tenant, server):
    first, second = new_tenant(), new_tenant()
    for tenant, calls in [(first, 1), (first, 1), (second, 2)]:
        tenant.finished(tenant.start_run([{"text": "The same"}], cache=True))
        assert len(server.calls) == calls

    job_ids = []
    for tenant in (first, second):
        body, headers = {"type": "echo", "payload": 1}, {"Idempotency-Key": "the same"}
        job = expect(202, tenant.post("/api/jobs", json=body, headers=headers))
        tenant.finished(job["id"])
        assert (job["dedupe"], tenant.read(f"/api/jobs/{job['id']}")["cached"]) == (
            "enqueued",
            False,
        )
        job_ids.append(job["id"])
    assert len(set(job_ids)) == 2

    upload = expect(201, first.post("/api/uploads?filename=a.txt", content="Private"))
    refusal(404, second.post("/api/runs", json=run_body({"upload_id": upload["id"]})))


def test_a_key_manages_not_even_its_own_project(new_tenant):
    tenant = new_tenant()
    project = f"/api/projects/{tenant.project_id}"
    assert tenant.read(project)["name"] == "A tenant"
    for answer in (
        tenant.post("/api/projects", json={"name": "More"}),
        tenant.delete(project),
        tenant.post(f"{project}/keys"),
        tenant.get(f"{project}/keys"),
        tenant.delete(f"{project}/keys/{tenant.key_id}"),
        tenant.get("/metrics"),
    ):
        assert refusal(403, answer)["code"] == "forbidden"


def test_a_key_is_shown_once_stored_hashed_and_revoked_at_once(service, client, new_tenant, sql):
    tenant = new_tenant()
    keys = f"/api/projects/{tenant.project_id}/keys"
    spare = expect(201, client.post(keys))
    assert [key["id"] for key in client.read_all(keys, limit=1)] == [spare["id"], tenant.key_id]
    stored = str(sql("SELECT *, encode(digest, 'escape') FROM project_keys"))
    for secret in (tenant.token.removeprefix("ffk_"), client.token):
        assert secret not in client.get(keys).text + stored + service.output

    refusal(404, client.delete(f"/api/projects/default/keys/{tenant.key_id}"))
    expect(200, tenant.get("/api/runs"))
    expect(204, client.delete(f"{keys}/{tenant.key_id}"))
    refusal(401, tenant.get("/api/runs"))


def test_a_project_is_deleted_with_all_it_has_once_its_work_is_over(client, new_tenant, tmp_path):
    tenant = new_tenant()
    project = f"/api/projects/{tenant.project_id}"
    expect(201, tenant.post("/api/uploads?filename=a.txt", content="Text"))
    job_id = tenant.start_job("wait", {"until_file": str(tmp_path / "go")})
    assert job_id in refusal(409, client.delete(project))["message"]
    (tmp_path / "go").touch()
    tenant.finished(job_id)
    expect(204, client.delete(project))
    refusal(401, tenant.get("/api/runs"))
    for path in (project, f"/api/jobs/{job_id}"):
        refusal(404, client.get(path))
    refusal(409, client.delete("/api/projects/default"))
