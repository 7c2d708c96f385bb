from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.http.service import MODEL_KEY, expect, refusal, run_body
from tests.model_server import digest, failure
from tests.recipes import MAP_REDUCE, QUICK_RETRIES, documents, each, overall, recipe
from tests.waiting import Latch, until


@pytest.fixture(scope="module")
def finished_run(service):
    with service.client() as client:
        return client.finished(client.start_run(documents(8), MAP_REDUCE))


def test_a_run_reports_its_progress_and_defaults(finished_run):
    assert finished_run["status"] == "completed"
    assert (finished_run["project_id"], finished_run["priority"]) == ("default", "background")
    assert [step["completed"] for step in finished_run["steps"]] == [8, 2]


@pytest.mark.parametrize("limit", [1, 3, 8, 100])
def test_results_come_in_input_order_whatever_the_page_size(client, finished_run, limit):
    path = f"/api/runs/{finished_run['id']}/results"
    assert [row["group"] for row in client.read_all(path, limit=limit)] == ["s0", "s1"]
    everything = client.read_all(path, limit=limit, all_steps=True)
    assert [row["key"] for row in everything] == [f"d{n}" for n in range(8)] + [None, None]
    assert all(row["text"] and row["usage"]["input_tokens"] for row in everything)


def test_the_log_pages_by_seq_without_a_gap(client, finished_run):
    path, last = f"/api/runs/{finished_run['id']}/events", finished_run["last_seq"]
    log = client.read_all(path, limit=4)
    assert [event["seq"] for event in log] == list(range(1, last + 1))
    assert log[-1]["type"] == "run_completed"
    assert client.read_all(path, after=5, limit=4) == log[5:]
    assert client.read(path, after=last + 9) == {"items": [], "next_cursor": None}


def test_events_past_retention_are_gone_not_empty(client, sql):
    run = client.finished(client.start_run(documents(1)))
    sql("UPDATE runs SET expired_seq = 2 WHERE id = %s", run["id"])
    path = f"/api/runs/{run['id']}/events"
    assert refusal(410, client.get(path, params={"after": 1}))["details"] == {"expired_seq": 2}
    assert client.read(path, after=2)["items"][0]["seq"] == 3


def test_runs_are_listed_newest_first_by_project_and_status(client, new_tenant):
    tenant = new_tenant()
    ids = [tenant.start_job(type, {"a": 1, "b": 2}) for type in ("add", "fail", "add")]
    for id in ids:
        tenant.finished(id)
    listed = client.read_all("/api/runs", project_id=tenant.project_id, limit=1)
    assert [run["id"] for run in listed] == ids[::-1]
    assert [run["id"] for run in tenant.read_all("/api/runs", status="failed")] == [ids[1]]
    assert set(ids) <= {run["id"] for run in client.read_all("/api/runs", limit=7)}


def test_an_answer_can_wait_for_the_run_to_stop(client, server):
    latch = Latch()
    server.respond = latch.then("Fine.")
    path = f"/api/runs/{client.start_run(documents(1))}"
    until(lambda: server.calls)
    assert client.read(path, wait=0.05)["status"] == "executing"
    with ThreadPoolExecutor() as threads:
        waiting = threads.submit(client.read, path, wait=10)
        assert client.read(path, wait=0.2)["status"] == "executing"
        latch.open()
        assert waiting.result()["status"] == "completed"
    for seconds in (-1, 11, "nan"):
        refusal(422, client.get(path, params={"wait": seconds}))


def test_a_failed_run_shows_which_job_failed_and_resumes(client, server):
    def refuse_one(call):
        return failure(400, f"No, {MODEL_KEY}.") if "<1>" in call.prompt else "Fine."

    server.respond = refuse_one
    run_id = client.start_run(documents(3))
    assert client.finished(run_id)["status"] == "failed"
    [failed] = client.read_all(f"/api/runs/{run_id}/jobs", status="failed")
    assert (failed["error"]["type"], failed["parent_id"]) == ("provider_rejected", run_id)
    assert len(client.read_all(f"/api/runs/{run_id}/jobs", status="completed", limit=1)) == 2
    either = client.read_all(f"/api/runs/{run_id}/jobs", status=["failed", "completed"], limit=2)
    assert either == client.read_all(f"/api/runs/{run_id}/jobs")
    for part in ("", "/results", "/jobs", "/events"):
        assert MODEL_KEY not in client.get(f"/api/runs/{run_id}{part}").text

    server.respond = digest
    assert expect(202, client.post(f"/api/runs/{run_id}/resume"))["id"] == run_id
    assert client.finished(run_id)["status"] == "completed"
    assert len(server.calls) == 4
    for action in ("resume", "cancel"):
        assert refusal(409, client.post(f"/api/runs/{run_id}/{action}"))["code"] == "job_conflict"


def test_a_jobs_detail_has_its_exact_prompt_and_its_attempts(client, server):
    server.respond = lambda call: failure(503, "Busy.") if len(server.calls) < 3 else "At last."
    run_id = client.start_run(documents(1), recipe(each(system="Be brief.", retry=QUICK_RETRIES)))
    client.finished(run_id)
    [listed] = client.read_all(f"/api/runs/{run_id}/jobs")
    job = client.read(f"/api/jobs/{listed['id']}")
    assert job["prompt"] == server.calls[-1].messages
    assert (job["attempts"], job["tier"], job["text"]) == (3, 1, "At last.")
    assert [retry["error"]["type"] for retry in job["retries"]] == ["provider_unavailable"] * 2
    assert job["usage"]["input_tokens"] == server.calls[-1].input_tokens
    assert run_id in refusal(409, client.post(f"/api/jobs/{job['id']}/cancel"))["message"]


def test_the_job_tree_is_walked_by_parent(client):
    nested = overall("document", prompt=None, job_type_to_create="plan", recipe=recipe(each()))
    run_id = client.start_run(documents(2), recipe(nested))
    client.finished(run_id)
    path = f"/api/runs/{run_id}/jobs"
    [plan] = client.read_all(path, parent_id=run_id)
    children = client.read_all(path, parent_id=plan["id"], limit=1)
    assert (plan["type"], [child["type"] for child in children]) == ("plan", ["execute"] * 2)
    assert len(client.read_all(path)) == 3


def test_a_run_under_way_is_cancelled_before_it_is_deleted(client, server):
    latch = Latch()
    server.respond = latch.then("Late.")
    run_id = client.start_run(documents(2))
    until(lambda: server.calls)
    assert refusal(409, client.delete(f"/api/runs/{run_id}"))["code"] == "job_conflict"
    expect(202, client.post(f"/api/runs/{run_id}/cancel"))
    assert client.finished(run_id)["status"] == "cancelled"
    latch.open()
    first_input = f"/api/artifacts/{run_id}{0:016x}"
    expect(200, client.get(first_input))
    expect(204, client.delete(f"/api/runs/{run_id}"))
    for path in (f"/api/runs/{run_id}", first_input):
        refusal(404, client.get(path))


def test_an_idempotency_key_starts_one_run_and_refuses_another_body(new_tenant):
    tenant = new_tenant()

    def post(rows):
        return tenant.post("/api/runs", json=run_body(rows), headers={"Idempotency-Key": "k"})

    with ThreadPoolExecutor(8) as pool:
        [run_id] = {expect(202, answer)["id"] for answer in pool.map(post, [documents(1)] * 8)}
    assert refusal(409, post(documents(2)))["code"] == "job_conflict"
    assert [run["id"] for run in tenant.read_all("/api/runs")] == [run_id]
    tenant.finished(run_id)


def test_parameters_text_field_and_priority_reach_the_run(client, server):
    steps = recipe(each(prompt="{{ params.verb }} {{ doc.text }}"))
    fields = {"params": {"verb": "Rate"}, "text_field": "body", "priority": "interactive"}
    run = client.finished(client.start_run([{"body": "this"}], steps, **fields))
    assert (run["priority"], server.calls[0].prompt) == ("interactive", "Rate this")


@pytest.mark.parametrize("name", ["openai/gpt-4o", "local//etc", "http://127.0.0.1:9/v1", "n"])
def test_only_configured_models_can_be_named_anywhere(client, name):
    nested = overall("document", prompt=None, job_type_to_create="plan")
    for body in (
        run_body(documents(1), models=[name]),
        run_body(documents(1), recipe(each(model=name))),
        run_body(documents(1), recipe(each(context={"combine_with": name}))),
        run_body(documents(1), recipe(nested | {"recipe": recipe(each(model=name))})),
    ):
        error = refusal(422, client.post("/api/runs", json=body))
        assert (error["code"], error["details"]) == (
            "unknown_model",
            {"models": ["local", "m", "priced", "second", "small"]},
        )


def test_a_recipes_faults_come_all_at_once_in_the_requests_terms(client):
    steps = recipe(each(prompt="{{ params.tone }}", granularity_strategy="per_document"))
    error = refusal(422, client.post("/api/runs", json=run_body(documents(1), steps)))
    assert (error["code"], len(error["details"]["faults"])) == ("invalid_recipe", 2)
    assert "per_source_document" in error["message"]
    assert 'Pass "params.tone".' in error["message"]


def test_lineage_leads_back_to_the_inputs_nearest_first(client, finished_run):
    digest, _ = client.read_all(f"/api/runs/{finished_run['id']}/results")
    path = f"/api/artifacts/{digest['id']}"
    artifact = client.read(path)
    assert (artifact["text"], artifact["source_ids"]) == (digest["text"], digest["source_ids"])
    ancestors = client.read_all(f"{path}/lineage", limit=3)
    assert [(a["depth"], a["type"]) for a in ancestors] == [(1, "note")] * 4 + [(2, "document")] * 4
    assert [a["key"] for a in ancestors[4:]] == ["d0", "d1", "d2", "d3"]
    assert client.read(f"{path}/lineage")["truncated"] is False


def test_a_very_wide_lineage_says_that_it_is_cut(client, sql):
    run_id = client.finished(client.start_run(documents(1)))["id"]
    [result] = client.read_all(f"/api/runs/{run_id}/results")
    sources = [f"{run_id}{n:016x}" for n in range(10_001)]
    sql("UPDATE artifacts SET source_ids = %s WHERE id = %s", sources, result["id"])
    assert client.read(f"/api/artifacts/{result['id']}/lineage")["truncated"] is True


def test_a_browser_cannot_run_an_artifacts_content(client):
    page = "<html><script>alert(1)</script>"
    run_id = client.finished(client.start_run([{"text": page}]))["id"]
    answer = client.get(f"/api/artifacts/{run_id}{0:016x}/content")
    assert (answer.text, answer.headers["content-type"]) == (page, "text/plain; charset=utf-8")
    assert answer.headers["x-content-type-options"] == "nosniff"
    assert "sandbox" in answer.headers["content-security-policy"]


def test_a_project_at_its_cap_goes_on_once_the_operator_raises_it(client, new_tenant, server):
    tenant = new_tenant()
    project = f"/api/projects/{tenant.project_id}"
    expect(200, client.patch(project, json={"max_cost": 0}))
    run = f"/api/runs/{tenant.start_run(documents(2), models=['priced'])}"

    assert until(lambda: tenant.read(run)["error"])["details"]["scope"] == "project"
    assert "price" in refusal(422, tenant.post("/api/runs", json=run_body(documents(1))))["message"]
    refusal(403, tenant.patch(project, json={"max_cost": 5}))
    expect(200, client.patch(project, json={"max_cost": 5}))
    expect(202, tenant.post(f"{run}/resume"))
    until(lambda: tenant.read(run)["status"] == "completed")
    assert tenant.read(project)["charged"] == pytest.approx(tenant.read(run)["cost"])
