"""Suggested replies, explained changes, and the system session that they work in."""

from concurrent.futures import ThreadPoolExecutor

from tests.engine.harness import actors_of
from tests.http.service import expect, refusal
from tests.http.sessions import Session, calls_of, edit, held, kind, script, using, write
from tests.http.streaming import hear, listening
from tests.model_server import failure
from tests.waiting import Latch, until


def status_of(session, job):
    return session.client.read(f"/api/jobs/{job['id']}")["status"]


def test_a_suggestion_draws_on_stages_and_messages_and_is_new_each_time(session, server):
    server.respond = lambda _: "Bring bread."
    session.generate()
    session.feed_back("Too dry.")
    server.respond = script(suggestion=lambda _: f"Number {len(calls_of(server, 'suggestion'))}")
    session.ask("And to drink?")

    answers = [expect(200, session.post("suggested-reply")) for _ in range(2)]

    assert [answer["suggestion"] for answer in answers] == ["Number 1", "Number 2"]
    first, second = calls_of(server, "suggestion")
    assert first.messages == second.messages
    assert all(text in first.prompt for text in ("Bring bread.", "Too dry.", "And to drink?"))
    assert [entry["type"] for entry in session.entries()] == ["message"] * 2


def test_duplicate_requests_for_a_suggestion_get_the_one_job(session, server, strict_api):
    server.respond = script(suggestion=held(latch := Latch(), "Go on."))
    with ThreadPoolExecutor(10) as pool:
        answers = list(pool.map(lambda _: session.suggest(), range(10)))
    with strict_api.client(session.client.token) as impatient:
        answers.append(expect(202, impatient.post(f"{session.path}/suggested-reply")))
    latch.open()

    assert len({answer["id"] for answer in answers}) == 1
    assert [answer["dedupe"] for answer in answers].count("enqueued") == 1
    assert session.job(answers[0]["id"])["result"] == {"suggestion": "Go on."}


def test_a_failed_suggestion_says_why(session, server):
    server.respond = lambda _: failure(400, "Not that.")

    assert "Not that." in refusal(502, session.post("suggested-reply"))["message"]


def test_helpers_take_turns_in_a_project_and_hold_up_no_agent(session, new_tenant, server):
    server.respond = script(using(write("one")), suggestion=held(latch := Latch(), "Go on."))
    waiting = [session.suggest(), Session(session.client).suggest()]
    elsewhere = Session(new_tenant()).suggest()
    until(lambda: server.in_flight == 2)

    assert session.ask()["status"] == "completed"
    assert [status_of(session, job) for job in waiting] == ["executing", "pending"]
    assert (elsewhere["dedupe"], calls_of(server, "explanation")) == ("enqueued", [])
    latch.open()
    assert session.settled()[-2]["text"] == "It changes the plan."


def test_an_old_explanation_gets_its_turn_among_suggestions(session, server, sql):
    server.respond = script(using(write("one")), suggestion=held(latch := Latch(), "Go on."))
    jobs = [session.suggest()]
    until(lambda: server.in_flight)
    session.ask()
    jobs += [Session(session.client).suggest() for _ in range(6)]
    aged = "UPDATE runs SET ready_at = now() - interval '1 minute' WHERE id = %s"
    sql(aged, session.entries("explanation")[0]["job_id"])

    latch.open()

    for job in jobs:
        session.job(job["id"])
    order = [kind(call) for call in server.calls if kind(call) != "agent"]
    assert order == ["suggestion"] * 4 + ["explanation"] + ["suggestion"] * 3


def test_cancelling_ends_a_queued_suggestion_and_hangs_up_on_a_running_one(session, server):
    server.respond = script(suggestion=held(Latch(), "Never."))
    running, queued = session.suggest(), Session(session.client).suggest()
    until(lambda: server.in_flight)

    assert session.client.post(f"/api/jobs/{queued['id']}/cancel").json()["status"] == "cancelled"
    expect(202, session.client.post(f"/api/jobs/{running['id']}/cancel"))

    assert session.job(running["id"])["status"] == "cancelled"
    until(lambda: not server.in_flight)
    assert [call.status for call in server.calls] == [None]


def test_a_job_that_ignores_a_cancel_is_abandoned_and_frees_the_lane(session, server, tmp_path):
    client = session.client
    stubborn = client.start_job("ignore_cancel", {"until_file": str(tmp_path / "go")})
    until(lambda: client.read(f"/api/jobs/{stubborn}")["progress"])
    waiting = session.suggest()

    expect(202, client.post(f"/api/jobs/{stubborn}/cancel"))

    assert session.job(stubborn)["error"]["type"] == "interrupt_timeout"
    assert session.job(waiting["id"])["status"] == "completed"
    (tmp_path / "go").touch()


def test_a_suggestion_reaches_its_own_session_alone(session, server):
    server.respond = script(suggestion=lambda call: call.prompt.splitlines()[0])
    other = Session(session.client, prompt="Fix the roof.")
    with (
        listening(session.client, f"session_id={session.id}") as ours,
        listening(session.client, f"session_id={other.id}") as theirs,
    ):
        jobs = [session.job(each.suggest()["id"]) for each in (session, other, session)]
        heard = [hear(ours, 6), hear(theirs, 3)]

    for each, messages, own in zip((session, other), heard, (jobs[::2], jobs[1:2]), strict=True):
        assert {(m["session_id"], m["job_type"]) for m in messages} == {(each.id, "suggest_reply")}
        assert [m["job_id"] for m in messages if m["status"] == "completed"] == [
            j["id"] for j in own
        ]
    assert ["roof" in call.prompt for call in server.calls] == [False, True, False]
    assert ["picnic" in call.prompt for call in server.calls] == [True, False, True]


def test_an_explanation_goes_from_placeholder_to_complete_directly_after_its_change(
    session, server, site
):
    changes = using(write("one"), write("one"), edit("one", "two"))
    server.respond = script(changes, explanation=held(latch := Latch(), "A change."))
    session.ask()
    before = session.entries()
    explained = ["tool_call", "file_change", "explanation"]
    assert [e["type"] for e in before] == [
        "message",
        *explained,
        "tool_call",
        *explained,
        "message",
    ]
    assert [entry["status"] for entry in session.entries("explanation")] == ["pending"] * 2
    until(lambda: server.in_flight)

    for actor in [*actors_of(site.home, "Executor"), *actors_of(site.home, "Planner")]:
        actor.kill()
    latch.open()

    after = session.settled()
    assert [entry["id"] for entry in after] == [entry["id"] for entry in before]
    for change, explanation in (after[2:4], after[6:8]):
        assert (explanation["status"], explanation["text"]) == ("completed", "A change.")
        assert explanation["data"] == {"change_id": change["id"], "diff_capped": False}
    assert session.job(after[3]["job_id"])["attempts"] == 2
    assert session.entries() == after


def test_a_long_diff_is_capped_and_marked(session, server):
    server.respond = script(using(write("line\n" * 20_000)))
    session.ask()

    [explanation] = [entry for entry in session.settled() if entry["type"] == "explanation"]

    [call] = calls_of(server, "explanation")
    assert 50_000 < len(call.prompt) < 50_300 and "The diff is capped" in call.prompt
    assert explanation["data"]["diff_capped"] is True
    assert session.entries("file_change")[0]["text"].count("+line\n") == 20_000


def test_a_failed_explanation_is_a_short_error_and_disturbs_nothing(session, server):
    server.respond = script(using(write("one")), explanation=failure(400, "No. " * 200))

    assert session.ask()["status"] == "completed"

    explanation = session.settled()[3]
    assert explanation["status"] == "failed"
    assert "No." in explanation["text"] and len(explanation["text"]) <= 300


def test_explanations_leave_room_in_the_queue_for_the_person(session, server, tmp_path):
    blocked = {"until_file": str(tmp_path / "go")}
    jobs = [session.client.start_job("wait_in_line", blocked) for _ in range(51)]
    server.respond = script(using(write("one")))

    assert session.ask()["status"] == "completed"

    [explanation] = session.entries("explanation")
    assert (explanation["status"], explanation["text"]) == ("failed", "The queue was full.")
    for job_id in reversed(jobs):
        session.client.post(f"/api/jobs/{job_id}/cancel")


def test_each_helper_can_be_switched_off(new_tenant, server, another_api):
    server.respond = script(using(write("one")))
    api = another_api(FANFOLD_SUGGEST_REPLY="false", FANFOLD_EXPLAIN_CHANGES="false")
    tenant = new_tenant()
    with api.client(tenant.token) as client:
        session = Session(client, tenant.project_id)
        for route in ("suggested-reply", "suggested-reply/jobs"):
            assert refusal(403, session.post(route))["code"] == "switched_off"
        session.ask()

        assert (len(session.entries("file_change")), session.entries("explanation")) == (1, [])


def test_the_system_session_is_hidden_and_refuses_what_a_users_allows(session, server):
    client, sessions = session.client, f"/api/projects/{session.project_id}/sessions"
    server.respond = script()
    jobs = [session.job(session.suggest()["id"]) for _ in range(2)]
    [hidden] = {job["payload"]["system_session_id"] for job in jobs}
    assert [listed["id"] for listed in client.read_all(sessions)] == [session.id]
    assert len(client.read_all(f"/api/sessions/{hidden}/transcript")) == 2

    for method, action, body in [
        ("POST", "/messages", {"text": "Hello."}),
        ("POST", "/interrupt", None),
        ("POST", "/rollback", None),
        ("POST", "/generate-contributions", None),
        ("POST", "/suggested-reply/jobs", None),
        ("PATCH", "", {"title": "Mine"}),
        ("PATCH", "", {"archived": True}),
        ("DELETE", "", None),
    ]:
        denied = client.request(method, f"/api/sessions/{hidden}{action}", json=body)
        assert refusal(403, denied)["code"] == "system_session"
        assert client.request(method, session.path + action, json=body).is_success
        assert hidden not in client.get(sessions, params={"archived": True}).text


def test_an_archived_session_is_listed_apart_and_takes_no_work(session):
    client, sessions = session.client, f"/api/projects/{session.project_id}/sessions"

    changed = expect(200, client.patch(session.path, json={"archived": True, "title": "Old"}))

    assert (changed["title"], client.read_all(sessions)) == ("Old", [])
    assert [listed["id"] for listed in client.read_all(sessions, archived=True)] == [session.id]
    refusal(409, session.post("messages", text="Hello."))
    refusal(409, session.post("rollback"))


def test_a_sessions_job_types_cannot_be_queued_from_outside(session):
    body = {"type": "suggest_reply", "payload": {"session_id": session.id, "system_session_id": ""}}

    assert (
        "session's own routes"
        in refusal(422, session.client.post("/api/jobs", json=body))["message"]
    )
