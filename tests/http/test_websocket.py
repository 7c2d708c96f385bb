"""What a listener to a project's or a session's jobs can count on."""

from collections import defaultdict

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from fanfold.jobs import Status
from tests.http.sessions import Session
from tests.http.streaming import hear, listening, scribe_of


@pytest.fixture
def scribe(site, service):
    with scribe_of(site) as scribe:
        yield scribe


def hear_until_completed(websocket, jobs):
    heard = defaultdict(list)
    while jobs:
        [message] = hear(websocket, 1)
        heard[message["job_id"]].append(message)
        jobs -= message["status"] == "completed"
    return heard


def places(messages):
    return [(message["job_id"], message["seq"]) for message in messages]


def test_each_jobs_events_arrive_once_and_in_order(new_tenant):
    tenant = new_tenant()
    with listening(tenant, f"project_id={tenant.project_id}") as websocket:
        job_ids = [tenant.start_job("add", {"a": n, "b": 1}) for n in range(10)]
        run_id = tenant.start_run([{"text": "One"}, {"text": "Two"}])
        heard = hear_until_completed(websocket, 11)

    assert set(heard) == {*job_ids, run_id}
    statuses = {"job_queued": "pending", "job_completed": "completed"}
    for id, messages in heard.items():
        about = {"project_id": tenant.project_id, "session_id": None}
        about["job_type"] = "plan" if id == run_id else "add"
        assert messages == [
            event | about | {"status": statuses.get(event["type"], "executing")}
            for event in tenant.read_all(f"/api/runs/{id}/events")
            if event["job_id"] == id and event["type"].startswith("job_")
        ]
    life = ["job_queued", "job_started", "job_progress", "job_completed"]
    assert [message["type"] for message in heard[job_ids[0]]] == life


def test_jobs_that_come_and_go_between_polls_are_heard_without_redis(scribe, new_tenant):
    tenant = new_tenant()
    scribe.announces = False
    with listening(tenant, f"project_id={tenant.project_id}") as websocket:
        for _ in range(2):  # the second round would bring a repeat of the first
            job_ids = [scribe.begin(project_id=tenant.project_id) for _ in range(5)]
            for id in job_ids:
                scribe.write(id, 150)
                scribe.stop(id)
            heard = hear_until_completed(websocket, 5)

            assert set(heard) == set(job_ids)
            for messages in heard.values():
                assert [message["seq"] for message in messages] == list(range(1, 153))


def test_a_listener_hears_nothing_from_before_it_connected(scribe, new_tenant):
    tenant = new_tenant()
    long_ago, just_now, waiting = (scribe.begin(project_id=tenant.project_id) for _ in range(3))
    for id in (long_ago, just_now):
        scribe.stop(id, Status.FAILED)
    scribe.backdate(long_ago, days=1)

    with listening(tenant, f"project_id={tenant.project_id}") as websocket:
        for id in (long_ago, just_now):
            scribe.resume(id)
            [message] = hear(websocket, 1)
            assert (message["job_id"], message["type"]) == (id, "run_resumed")
        scribe.stop(waiting, Status.PAUSED)
        [message] = hear(websocket, 1)
        assert (message["job_id"], message["status"]) == (waiting, "paused")


def test_a_listener_hears_its_own_project_or_session_only(client, scribe, new_tenant):
    ours, theirs = new_tenant(), new_tenant()
    session = Session(ours).id
    with (
        listening(ours, f"project_id={ours.project_id}") as by_project,
        listening(ours, f"session_id={session}") as by_session,
        listening(client, f"session_id={session}") as as_operator,
    ):
        foreign = scribe.begin(project_id=theirs.project_id, session_id=session)
        assert places(hear(as_operator, 1)) == [(foreign, 1)]
        elsewhere = scribe.begin(project_id=ours.project_id, session_id="another")
        assert places(hear(by_project, 1)) == [(elsewhere, 1)]
        inside = scribe.begin(project_id=ours.project_id, session_id=session)
        scribe.write(inside, job_id=inside + "0" * 16)
        scribe.write(inside)

        for websocket in (by_project, by_session, as_operator):
            messages = hear(websocket, 2)
            assert places(messages) == [(inside, 1), (inside, 3)]
            assert messages[0]["session_id"] == session


def test_a_handshake_without_the_right_or_a_subject_is_refused(service, client, new_tenant):
    tenant = new_tenant()
    with service.client("wrong") as stranger:
        for caller, query, status in [
            (stranger, "project_id=default", 401),
            (tenant, "project_id=default", 404),
            (tenant, "project_id=default&session_id=any", 404),
            (tenant, f"session_id={Session(new_tenant()).id}", 404),
            (client, "project_id=%00", 404),
            (client, "session_id=%00", 422),
            (client, "", 422),
        ]:
            with pytest.raises(InvalidStatus) as refusal, listening(caller, query):
                pass
            assert refusal.value.response.status_code == status


def test_a_deleted_keys_websocket_is_closed(client, new_tenant):
    tenant = new_tenant()
    with listening(tenant, f"project_id={tenant.project_id}") as websocket:
        assert client.delete(f"/api/projects/{tenant.project_id}/keys/{tenant.key_id}").is_success
        with pytest.raises(ConnectionClosed, match="1008"):
            hear(websocket, 1)
