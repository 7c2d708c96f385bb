import json
from collections import defaultdict

import pytest

from tests.engine.harness import actors_of
from tests.http.service import expect, refusal
from tests.http.sessions import Session, calls_of, edit, held, kind, script, turn_of, using, write
from tests.model_server import Reply, failure
from tests.recipes import documents, each, recipe
from tests.waiting import Latch, until


def streamed_text(client, run_id):
    """As a client shows it: of each job, the text of its latest attempt."""
    texts = defaultdict(dict)
    for event in client.read_all(f"/api/runs/{run_id}/events"):
        if event["type"] == "text_delta":
            attempts = texts[event["job_id"]]
            attempts[event["attempt"]] = attempts.get(event["attempt"], "") + event["data"]["text"]
    return [attempts[max(attempts)] for attempts in texts.values()]


def results_of(session, server, *uses):
    server.respond = script(using(*uses))
    session.ask()
    return calls_of(server, "agent")[-1].tool_results[-len(uses) :]


def checkpoints(sql, run_id):
    return [state for (state,) in sql("SELECT state FROM checkpoints WHERE run_id = %s", run_id)]


def test_an_agent_revises_a_contribution_and_the_next_message_knows_it(session, server, sql):
    server.respond = lambda _: "Bread\nTea\n"
    [thesis] = session.generate()["contributions"]
    copy = "write_document", {"name": "plan.md", "copy_of": thesis["artifact_id"]}
    server.respond = script(using(copy, text="Copying."), using(edit("Tea", "Juice")))

    job = session.ask("Juice, please.")

    assert thesis["artifact_id"] in calls_of(server, "agent")[0].prompt
    assert job["result"] == {
        "text": "Done.",
        "termination_reason": "answered",
        "turns": 3,
        "tool_calls": 2,
    }
    assert session.documents() == {"plan.md": "Bread\nJuice\n"}
    change = session.entries("file_change")[-1]
    assert (change["data"]["version"], change["text"].splitlines()[-2:]) == (2, ["-Tea", "+Juice"])
    lineage = session.client.read_all(f"/api/artifacts/{change['data']['artifact_id']}/lineage")
    assert thesis["artifact_id"] in [ancestor["id"] for ancestor in lineage]
    assert streamed_text(session.client, job["id"]) == ["Copying.", "Done."]
    assert checkpoints(sql, job["id"]) == []
    server.respond = script()
    session.ask("Thanks.")
    roles = [message["role"] for message in calls_of(server, "agent")[-1].messages]
    assert roles == ["system", "user", *["assistant", "tool"] * 2, "assistant", "user"]


def test_an_executor_killed_in_turn_3_resumes_at_turn_3(session, server, site, sql):
    latch = Latch()

    async def third(_):
        yield "Third "
        await latch.wait()
        yield using(edit("two", "two three"), text="turn.")

    first, second = (
        using(write("one"), text="First."),
        using(edit("one", "one two"), text="Second."),
    )
    server.respond = script(first, second, third)
    run_id = session.send()
    until(lambda: "Third " in streamed_text(session.client, run_id))
    [checkpoint] = checkpoints(sql, run_id)
    said = [message["content"] for message in checkpoint["dialogue"]["messages"]]
    assert {"Go on.", "First.", "Second."} < set(said)

    for executor in actors_of(site.home, "Executor"):
        executor.kill()
    latch.open()

    assert session.job(run_id)["result"]["turns"] == 4
    assert list(map(turn_of, calls_of(server, "agent"))) == [0, 1, 2, 2, 3]
    assert session.documents() == {"plan.md": "one two three"}
    assert [entry["data"]["version"] for entry in session.entries("file_change")] == [1, 2, 3]
    once = ["First.", "Second.", "Third turn.", "Done."]
    assert [entry["text"] for entry in session.entries("message")] == ["Go on.", *once]
    assert streamed_text(session.client, run_id) == once


def test_a_turn_that_is_replayed_after_its_tools_have_run_repeats_nothing(session, server, sql):
    start = "start_recipe", {"recipe": recipe(each()), "inputs": ["plan.md"]}
    doing = using(write("one"), edit("one", "one one"), start)
    server.respond = script(doing, failure(400, "Not now."))
    job = session.ask()
    assert (job["status"], session.entries("ending")[0]["status"]) == ("failed", "failed")
    assert checkpoints(sql, job["id"])[0]["turns"] == 1
    before = session.settled()[:-1]

    sql("DELETE FROM checkpoints WHERE run_id = %s", job["id"])  # as if it had died before that
    server.respond = script(doing)
    expect(202, session.client.post(f"/api/runs/{job['id']}/resume"))

    assert session.job(job["id"])["status"] == "completed"
    assert list(map(turn_of, calls_of(server, "agent"))) == [0, 1, 1]
    assert session.entries()[:-1] == before
    assert session.documents() == {"plan.md": "one one"}
    types = sorted(run["type"] for run in session.client.read_all("/api/runs"))
    assert types == ["agent", "file_change_explain", "file_change_explain", "plan"]
    log = [event["type"] for event in session.client.read_all(f"/api/runs/{job['id']}/events")]
    assert (log.count("tool_call"), log.count("file_change")) == (3, 2)


def sums(call, count):
    return using(*[("add_up", {"a": len(call.messages), "b": n}) for n in range(count)])


@pytest.mark.parametrize(
    ("respond", "reason", "turns", "tool_calls", "nudges"),
    [
        (lambda call: sums(call, 1), "max_turns", 10, 10, 0),
        (lambda call: sums(call, 12), "max_tool_calls", 5, 50, 0),
        (lambda _: using(("add_up", {"a": 1, "b": 1})), "no_progress", 3, 3, 1),
        (lambda _: Reply(""), "no_progress", 2, 0, 1),
        (lambda call: "Yes." if "no progress" in call.prompt else Reply(""), "answered", 2, 0, 1),
    ],
)
def test_a_run_ends_for_a_named_reason(session, server, respond, reason, turns, tool_calls, nudges):
    server.respond = respond

    result = session.ask()["result"]

    assert (result["termination_reason"], result["turns"]) == (reason, turns)
    assert len(server.calls) == turns
    made = [entry for entry in session.entries("tool_call") if entry["status"] == "completed"]
    assert len(made) == result["tool_calls"] == tool_calls
    assert len(session.entries("nudge")) == nudges
    told = [entry["data"]["termination_reason"] for entry in session.entries("ending")]
    assert told == ([] if reason == "answered" else [reason])


def test_a_run_ends_at_its_time_limit(strict_api, session, server):
    server.respond = held(Latch(), "Never.")
    with strict_api.client(session.client.token) as client:
        run_id = expect(202, client.post(f"{session.path}/messages", json={"text": "Hi."}))["id"]

    assert session.job(run_id)["result"]["termination_reason"] == "time_limit"
    until(lambda: not server.in_flight)


def test_tools_reach_the_projects_artifacts_and_no_others(session, new_tenant, server):
    def stored_by(client, text):
        run_id = client.finished(client.start_run([{"text": text}]))["id"]
        return run_id, client.read(f"/api/runs/{run_id}/results")["items"][0]["source_ids"][0]

    own_run, own = stored_by(session.client, "The BLUE kettle " + "x" * 30_000)
    foreign_run, foreign = stored_by(new_tenant(), "The blue kettle of another")
    server.respond = script("The blue kettle is a secret.")
    neighbour = Session(session.client).ask()["id"]

    runs, listed, hidden, found, page, rest, *refused = results_of(
        session,
        server,
        ("list_artifacts", {}),
        ("list_artifacts", {"run_id": own_run}),
        ("list_artifacts", {"run_id": foreign_run}),
        ("search_artifacts", {"query": "kettle blue"}),
        ("read_artifact", {"id": own}),
        ("read_artifact", {"id": own, "offset": 20_000}),
        *(("read_artifact", {"id": id}) for id in (foreign, neighbour, "/etc/passwd")),
    )

    assert [run["id"] for run in json.loads(runs)["runs"]] == [own_run]
    assert (len(json.loads(listed)["artifacts"]), json.loads(hidden)) == (2, {"artifacts": []})
    assert [match["id"] for match in json.loads(found)["matches"]] == [own]
    assert page.endswith("[10,016 more characters: read on with offset 20000.]")
    assert rest == "x" * 10_016
    assert all(result.startswith("Error: There is no artifact") for result in refused)


def test_a_bad_tool_call_is_told_to_the_model_and_changes_nothing(session, server):
    typed = recipe(each(prompt=None, job_type_to_create="echo"))
    cases = {
        "no such tool": ("shell", {"command": "ls"}),
        "Invalid JSON": ("read_artifact", "{"),
        "name: Field required": ("write_document", {"text": "a"}),
        "either text or copy_of": ("write_document", {"name": "plan.md"}),
        "printable": write("a", name="a\0b"),
        "occurs 2 times": edit("a", "b"),
        "no document": edit("a", "b", name="other"),
        "only ask models": ("start_recipe", {"recipe": typed, "inputs": ["plan.md"]}),
        "only these models": (
            "start_recipe",
            {"recipe": recipe(each(model="second")), "inputs": ["plan.md"]},
        ),
    }

    _, *results = results_of(session, server, write("a a"), *cases.values())

    for words, result in zip(cases, results, strict=True):
        assert result.startswith("Error: ") and words in result
    assert session.documents() == {"plan.md": "a a"}


def test_a_plugins_tool_is_offered_and_called(session, server):
    [result] = results_of(session, server, ("add_up", {"a": 1, "b": 2}))

    assert json.loads(result) == {"total": 3, "session_id": session.id}
    assert "Add two numbers." in [tool["description"] for tool in server.calls[0].tools]


def test_an_agent_and_its_recipes_stay_within_the_projects_budget(client, new_tenant, server):
    session = Session(new_tenant(), models=["priced"])
    project = f"/api/projects/{session.project_id}"
    expect(200, client.patch(project, json={"max_cost": 0}))
    dear = recipe(each(max_output_tokens=10**6))
    source = session.client.start_run(documents(1), models=["priced"]) + "0" * 16
    server.respond = script(using(("start_recipe", {"recipe": dear, "inputs": [source]})))
    run_id = session.send()
    until(lambda: client.read(f"/api/runs/{run_id}")["status"] == "paused")
    assert not server.calls
    assert session.entries("ending")[0]["status"] == "paused"

    expect(200, client.patch(project, json={"max_cost": 1}))
    expect(202, client.post(f"/api/runs/{run_id}/resume"))

    assert session.job(run_id)["status"] == "completed"
    started = json.loads(session.entries("tool_call")[0]["text"])["run_id"]
    assert until(lambda: client.read(f"/api/runs/{started}")["error"])["type"] == "budget_exhausted"
    assert list(map(kind, server.calls)) == ["agent"] * 2


@pytest.mark.parametrize(("lines", "way"), [(130, "combine"), (600, "fold")])
def test_a_long_history_goes_through_the_tiers(new_tenant, server, lines, way):
    def respond(call):
        if kind(call) == "agent":
            return using(("add_up", {"a": 1, "b": 2})) if not call.tool_results else "Done."
        return "The code is K77." if "K77" in call.prompt else "nothing new"

    session = Session(new_tenant(), models=["m", "small"], prompt="plan.")
    server.respond = lambda _: "fine."
    session.ask("The code is K77.\n" + "and so on, and so forth, round and round.\n" * lines)
    server.reset()
    server.respond, server.window = respond, 8000

    job = session.ask("What is the code?", model="small")

    first, second = calls_of(server, "agent")
    assert "K77" in first.messages[1]["content"] and first.prompt == "What is the code?"
    assert second.messages[:-2] == first.messages  # it is shortened once
    assert {call.status for call in server.calls} == {200}
    log = session.client.read_all(f"/api/runs/{job['id']}/events")
    assert [e["data"]["way"] for e in log if e["type"] == "context_reduced"][-1:] == [way]


def test_a_message_that_cannot_fit_fails_uncut(new_tenant, server):
    session = Session(new_tenant(), models=["small"])

    error = session.ask("word " * 3000)["error"]

    assert (error["type"], server.calls) == ("context_exceeded", [])
    assert "Send a shorter message" in error["message"]


def test_interrupting_and_rolling_back(session, server, service):
    server.respond = script(using(write("one")))
    session.ask("First.")
    before = session.settled()
    server.respond = script(
        using(edit("one", "two"), write("new", "other")), held(Latch(), "Never.")
    )
    run_id = session.send("Second.")
    until(lambda: len(calls_of(server, "agent")) == 4)
    assert session.client.read(f"{session.path}/active-run")["run"]["id"] == run_id
    assert refusal(409, session.post("messages", text="Third."))["code"] == "job_conflict"
    refusal(409, session.post("rollback"))

    assert expect(200, session.post("interrupt")) == {"run_id": run_id}
    assert session.client.read(f"{session.path}/active-run") == {"run": None}
    assert session.entries("ending")[0]["status"] == "cancelled"
    turns = session.client.read_all(f"/api/runs/{run_id}/jobs")
    assert sorted(job["status"] for job in turns if job["type"] == "turn") == [
        "cancelled",
        "completed",
    ]
    assert expect(200, session.post("rollback")) == {"text": "Second."}

    assert (session.entries(), session.documents()) == (before, {"plan.md": "one"})
    refusal(409, session.client.post(f"/api/runs/{run_id}/resume"))
    assert not [line for line in service.logged("logged") if "CancelledError" in str(line)]


def test_a_message_is_sent_once_under_one_idempotency_key(session, server):
    request = {"json": {"text": "Hi."}, "headers": {"Idempotency-Key": "once"}}

    ids = {
        expect(202, session.client.post(f"{session.path}/messages", **request))["id"] for _ in "ab"
    }

    session.job(ids.pop())
    assert (ids, len(session.entries("message"))) == (set(), 2)
