"""What a client of a run's stream can count on."""

import pytest

from fanfold.jobs import Status
from fanfold.settings import Settings
from fanfold.upkeep import tidy
from tests.http.service import expect
from tests.http.streaming import DONE, event_in, replay, scribe_of, seqs, types, watching
from tests.model_server import failure
from tests.waiting import Latch

ROWS = [{"text": f"Row {number}"} for number in range(12)]


@pytest.fixture
def scribe(site, service):
    with scribe_of(site) as scribe:
        yield scribe


def ask(client, run_id, cursor):
    return client.get(f"/api/runs/{run_id}/stream", headers={"Last-Event-ID": cursor})


def test_a_replay_from_any_event_is_exactly_the_rest_of_the_live_stream(client, server):
    latch = Latch()
    server.respond = latch.then("Two\nlines, \u2028 and «more».")
    run_id = client.start_run(ROWS, priority="interactive")
    with watching(client, run_id) as stream:
        live = stream.through("job_started")
        latch.open()
        live += stream.rest()

    *frames, last = live
    assert (types(frames)[-1], last) == ("run_completed", DONE)
    assert types(frames).count("job_completed") == len(ROWS) + 1
    assert "text_delta" in types(frames)
    assert seqs(frames) == list(range(1, len(frames) + 1))
    assert list(event_in(frames[0])) == ["seq", "type", "run_id", "job_id", "attempt", "at", "data"]
    assert list(map(event_in, frames)) == client.read_all(f"/api/runs/{run_id}/events")
    for seq in range(len(frames)):
        assert ask(client, run_id, f"seq:{seq}").content == b"".join(live[seq:])
    expect(204, ask(client, run_id, f"seq:{len(frames)}"))


def test_a_log_longer_than_a_batch_is_replayed_whole_while_it_grows(client, scribe):
    run_id = scribe.begin()
    scribe.write(run_id, 1700)
    with watching(client, run_id) as stream:
        for _ in range(3):
            scribe.write(run_id, 600)
        scribe.stop(run_id)
        live = stream.rest()

    assert seqs(live) == list(range(1, 3504))
    for seq in (0, 499, 500, 501, 3003, 3502):
        assert replay(client, run_id, after=seq) == live[seq:]


def test_the_header_wins_over_the_query(client, scribe):
    run_id = scribe.begin()
    scribe.stop(run_id)
    whole, url = replay(client, run_id), f"/api/runs/{run_id}/stream?lastEventId=seq:1"

    assert client.get(url).content == b"".join(whole[1:])
    assert client.get(url, headers={"Last-Event-ID": "seq:2"}).content == b"".join(whole[2:])


def test_a_bad_cursor_is_refused_with_its_reason(client, scribe):
    run_id = scribe.begin()  # unfinished, so a cursor that was let through would hang
    malformed = ["seq:-1", "-1", "1", "seq:", "seq:1.5", "seq:1 2", "SEQ:1", "seq:" + "9" * 5000]
    answers = [ask(client, run_id, cursor) for cursor in malformed]
    for cursor in [*malformed, "seq:1\n", "seq:\0", "seq:١"]:
        answers.append(client.get(f"/api/runs/{run_id}/stream", params={"lastEventId": cursor}))
    for answer in answers:
        error = expect(400, answer)["error"]
        assert error["code"] == "invalid_cursor"
        assert "is not an event id" in error["message"]

    for cursor in ("seq:2", "seq:" + "9" * 18):
        error = expect(400, ask(client, run_id, cursor))["error"]
        assert (error["code"], error["details"]) == ("invalid_cursor", {"last_event_id": "seq:1"})


def test_a_replay_goes_past_the_failure_that_a_resumed_run_left_behind(client, server):
    server.respond = lambda call: failure(400, "No.")
    run_id = client.start_run(ROWS[:1])
    failed = replay(client, run_id)
    assert (types(failed)[-1], failed[-1]) == ("run_failed", DONE)

    server.respond = lambda call: "Yes."
    assert client.post(f"/api/runs/{run_id}/resume").is_success
    resumed = replay(client, run_id, after=seqs(failed)[-1])

    assert (types(resumed)[0], types(resumed)[-1]) == ("run_resumed", "run_completed")
    assert replay(client, run_id) == failed[:-1] + resumed


def test_a_paused_runs_stream_stays_open(client, scribe):
    run_id = scribe.begin()
    scribe.stop(run_id, Status.PAUSED)
    with watching(client, run_id) as whole, watching(client, run_id, after=2) as from_the_pause:
        whole.through("run_paused")
        scribe.resume(run_id)
        scribe.stop(run_id, Status.CANCELLED)
        rest = whole.rest()

        assert types(rest) == ["run_resumed", "job_cancelled", "run_cancelled"]
        assert from_the_pause.rest() == rest


def test_a_deleted_runs_stream_ends(client, scribe):
    run_id = scribe.begin()
    with watching(client, run_id) as stream:
        stream.take(1)
        assert client.delete(f"/api/runs/{run_id}").is_success
        assert stream.rest() == []
    expect(404, ask(client, run_id, "seq:1"))


def test_events_past_retention_are_gone_and_later_ones_are_not(client, scribe):
    run_id = scribe.begin()
    scribe.stop(run_id, Status.FAILED)
    scribe.backdate(run_id, days=31)
    scribe.do(lambda db: tidy(db, Settings()))
    for cursor in ("seq:0", "seq:2", "seq:3"):
        assert expect(410, ask(client, run_id, cursor))["error"]["code"] == "events_expired"

    scribe.resume(run_id)
    scribe.stop(run_id)
    error = expect(410, ask(client, run_id, "seq:2"))["error"]
    assert error["details"] == {"earliest_cursor": "seq:3"}
    assert seqs(replay(client, run_id, after=3)) == [4, 5, 6]


def test_a_key_streams_its_own_project_only(service, scribe, new_tenant):
    owner, other = new_tenant(), new_tenant()
    run_id = scribe.begin(project_id=owner.project_id)
    scribe.stop(run_id)

    assert seqs(replay(owner, run_id)) == [1, 2, 3]
    for cursor in ("seq:0", "seq:3", "seq:9"):
        expect(404, ask(other, run_id, cursor))
    with service.client("") as nobody:
        expect(401, ask(nobody, run_id, "seq:0"))


def test_a_deleted_keys_stream_ends_and_others_go_on(client, scribe, new_tenant):
    tenant = new_tenant()
    run_id = scribe.begin(project_id=tenant.project_id)
    with watching(tenant, run_id, 1) as revoked, watching(client, run_id, 1) as operators:
        assert client.delete(f"/api/projects/{tenant.project_id}/keys/{tenant.key_id}").is_success
        assert revoked.rest() == []
        scribe.stop(run_id)
        assert seqs(operators.rest()) == [2, 3]
