from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.http.service import expect, refusal
from tests.http.sessions import PROCESS, Session, held
from tests.model_server import digest, failure
from tests.recipes import each, overall, recipe
from tests.waiting import Latch, until

THREE = ["m", "second", "priced"]


def generated(session, server):
    """Returns the stage's contributions, and the prompts that it took."""
    server.reset()
    return session.generate()["contributions"], [call.prompt for call in server.calls]


def texts(contributions):
    return [contribution["text"] for contribution in contributions]


def test_three_models_go_through_the_dialectic_twice(new_tenant, server):
    server.respond = lambda call: f"<{digest(call)} {len(server.calls)}>"
    client = new_tenant()
    session = Session(client, models=THREE)

    theses, prompts = generated(session, server)
    assert len(prompts) == 3
    on_one = [{"artifact_id": theses[1]["artifact_id"], "text": "Too {{ wet }}."}]
    seed_id = session.feed_back("Mind the ants.", responses=on_one)["stages"][-1]["seed_id"]
    seed = client.read(f"/api/artifacts/{seed_id}")["text"]
    assert all(
        part in seed for part in ("a picnic", "Mind the ants.", "thesis-2", "Too {{ wet }}.")
    )
    antitheses, prompts = generated(session, server)
    assert len(prompts) == 9
    assert all(prompt.startswith(seed) for prompt in prompts)
    session.feed_back("Be brief.")
    syntheses, prompts = generated(session, server)
    assert len(prompts) == 39
    assert all("Mind the ants." in prompt and "Be brief." in prompt for prompt in prompts)
    assert [synthesis["model"] for synthesis in syntheses] == THREE
    for synthesis in syntheses:
        lineage = client.read_all(f"/api/artifacts/{synthesis['artifact_id']}/lineage")
        assert {c["artifact_id"] for c in [*theses, *antitheses]} <= {a["id"] for a in lineage}

    again = session.feed_back("Now for winter.")
    assert (again["iteration"], again["stage"]) == (2, "thesis")
    stale = ["Mind the ants.", "Be brief.", *texts(theses), *texts(antitheses)]
    for calls in (3, 9, 39):
        _, prompts = generated(session, server)
        assert len(prompts) == calls
        assert all("Now for winter." in prompt for prompt in prompts)
        assert not any(text in prompt for text in stale for prompt in prompts)
        assert all((text in p) == (calls == 3) for text in texts(syntheses) for p in prompts)
        session.feed_back()


def test_a_stage_is_generated_once_however_often_it_is_asked_for(session, server):
    server.respond = held(latch := Latch(), "A thesis.")
    with ThreadPoolExecutor(10) as pool:
        asked = list(
            pool.map(lambda _: expect(202, session.post("generate-contributions")), range(10))
        )

    assert session.client.read(f"{session.path}/active-run")["run"]["id"] == asked[0]["id"]
    latch.open()
    assert {answer["id"] for answer in asked} == {session.generate()["run_id"]}
    assert [answer["dedupe"] for answer in asked].count("enqueued") == len(server.calls) == 1
    assert session.generate()["run_id"] == asked[0]["id"]


def test_feedback_out_of_order_is_a_conflict(session, server):
    def conflict():
        return refusal(409, session.post("submit-stage-responses", feedback="No."))["code"]

    server.respond = held(latch := Latch(), "A thesis.")
    assert conflict() == "job_conflict"
    session.post("generate-contributions")
    assert conflict() == "job_conflict"
    latch.open()
    stage = session.generate()
    refusal(
        422, session.post("submit-stage-responses", responses=[{"artifact_id": "a", "text": "?"}])
    )
    with ThreadPoolExecutor(5) as pool:
        answers = pool.map(
            lambda _: session.post("submit-stage-responses", feedback="Once."), range(5)
        )

    assert sorted(answer.status_code for answer in answers) == [200, 409, 409, 409, 409]
    assert session.read()["stage"] == "antithesis"
    assert (
        "Delete the session"
        in refusal(409, session.client.delete(f"/api/runs/{stage['run_id']}"))["message"]
    )


def test_a_task_or_feedback_that_would_leave_no_room_is_refused(new_tenant, server):
    session, long = Session(new_tenant(), models=["m", "small"]), "word " * 1200
    sessions = f"/api/projects/{session.project_id}/sessions"
    for prompt in (long, " "):
        refusal(422, session.client.post(sessions, json={"models": ["small"], "prompt": prompt}))
    session.generate()

    error = refusal(422, session.post("submit-stage-responses", feedback=long))

    assert 'model "small" has room for' in error["message"]
    assert session.feed_back("Shorter.")["stage"] == "antithesis"


def test_a_failed_stage_is_generated_again_or_left_behind(new_tenant, server):
    server.respond = lambda call: failure(400, "No.") if call.model == "second" else digest(call)
    session = Session(new_tenant(), models=["m", "second"])

    first, second = session.generate(), session.generate()

    assert first["run_id"] != second["run_id"]
    assert [made["status"] for made in second["contributions"]] == ["completed", "failed"]
    assert [call.model for call in server.calls].count("m") == 1
    session.feed_back()
    assert [made["responds_to"] for made in session.generate()["contributions"]] == ["thesis-1"] * 2


def test_a_stage_that_its_cap_paused_goes_on_when_generated_again(new_tenant, server):
    session = Session(new_tenant(), models=["priced"])
    run_id = expect(202, session.post("generate-contributions", max_cost=0))["id"]
    until(lambda: session.read()["stages"][-1]["status"] == "paused")

    assert expect(202, session.post("generate-contributions", max_cost=1))["id"] == run_id
    assert session.client.finished(run_id)["status"] == "completed"


def test_a_users_process_runs_from_the_sessions_own_copy(new_tenant, server):
    tenant, other = new_tenant(), new_tenant()
    stages = [
        {"slug": "ideas", "recipe": recipe(each("document", samples=2))},
        {"slug": "choice", "recipe": recipe(overall("ideas"))},
    ]
    made = expect(201, tenant.post("/api/processes", json={"name": "pick", "stages": stages}))
    assert [p["name"] for p in tenant.read_all("/api/processes", limit=1)] == ["pick", "dialectic"]
    assert [p["name"] for p in other.read_all("/api/processes")] == ["dialectic"]
    refusal(409, tenant.post("/api/processes", json={"name": "pick", "stages": stages}))
    session = Session(tenant, process="pick")
    expect(204, tenant.delete(f"/api/processes/{made['id']}"))

    ideas = session.generate()["contributions"]
    session.feed_back("Choose.")
    session.generate()

    assert len(ideas) == 2
    assert all(text in server.calls[-1].prompt for text in ("a picnic", "Choose.", *texts(ideas)))


def test_the_operators_process_is_every_projects_to_use_but_not_to_delete(client, new_tenant):
    tenant = new_tenant()
    expect(201, client.post("/api/processes", json=PROCESS))

    assert Session(tenant, process="once").read()["stage_slugs"] == ["only"]
    refusal(403, tenant.delete("/api/processes/once"))
    refusal(409, client.delete("/api/processes/dialectic"))
    expect(204, client.delete("/api/processes/once"))


@pytest.mark.parametrize(
    ("stages", "words"),
    [
        ([("a", each("b")), ("b", each("prompt"))], 'reads "b", which is no earlier stage'),
        ([("a", each("prompt")), ("a", each("a"))], "that name is taken"),
        ([("a", each("prompt", granularity_strategy="per_doc"))], "per_source_document"),
        ([("a", each("prompt", prompt="{{ doc.rating }}"))], "rating"),
        ([("a", each("prompt", model="openai/gpt-4o"))], "No model"),
        ([("a", each("prompt", prompt=None, job_type_to_create="agent"))], 'no job type "agent"'),
    ],
)
def test_a_process_is_checked_when_it_is_stored(client, stages, words):
    body = {"name": "bad", "stages": [{"slug": s, "recipe": recipe(step)} for s, step in stages]}

    assert words in refusal(422, client.post("/api/processes", json=body))["message"]


def test_deleting_a_session_or_its_project_leaves_nothing(client, session, server, sql):
    other = Session(session.client)
    for each_one in (session, other):
        each_one.generate()
        each_one.feed_back("Keep.")
    server.respond = held(Latch(), "Never.")
    session.post("generate-contributions")
    until(lambda: server.in_flight)

    expect(204, session.client.delete(session.path))
    assert sql("SELECT 1 FROM runs WHERE session_id = %s", session.id) == []
    expect(204, client.delete(f"/api/projects/{session.project_id}"))
    assert sql("SELECT 1 FROM artifacts WHERE left(id, 16) IN (%s, %s)", session.id, other.id) == []
