"""One installation serves all of these: starting it takes most of their time."""

import copy
import signal
import time
from collections import Counter
from dataclasses import replace

import pytest

from tests.faults import checker, kinds
from tests.faults.campaign import Campaign
from tests.faults.installation import LEASE_SECONDS, Installation
from tests.faults.load import Ledger
from tests.http.service import Client, expect
from tests.model_server import ModelServer, digest
from tests.recipes import MAP_REDUCE, documents
from tests.waiting import Latch, until

pytestmark = pytest.mark.timeout(600)

SEED = 1
FAULTS = (
    "executor killed",
    "planner killed",
    "planner frozen",
    "node killed",
    "API killed",
    "Valkey killed",
    "Postgres killed",
)


@pytest.fixture(scope="module")
def model():
    with ModelServer() as server:
        yield server


@pytest.fixture(scope="module")
def site(tmp_path_factory, model):
    with Installation(tmp_path_factory.mktemp("faults"), model.url, nodes=1, workers=2) as site:
        yield site


@pytest.mark.parametrize(
    ("fault", "away_seconds"),
    [
        ("Postgres restarted", 0),
        ("Postgres killed", LEASE_SECONDS + 1),
        ("Postgres frozen", LEASE_SECONDS + 1),
    ],
)
def test_answers_that_arrive_while_postgres_is_away_are_stored_and_not_bought_again(
    site, model, fault, away_seconds
):
    latch, kind = Latch(), kinds.KINDS[fault]

    async def respond(call):
        await latch.wait()
        return digest(call)

    # The second worker's planner would take the run over if it could.
    model.reset()
    model.respond = respond
    with Client(site.url, site.token) as client:
        until(lambda: client.get("/readyz").status_code == 200)
        run_id = client.start_run(documents(20), MAP_REDUCE)
        until(lambda: model.in_flight == 20)

        with site.keep_postgres_down:
            victims = kind.victims(site, None)
            try:
                kinds.send(victims, kind.signal)
                until(lambda: kind.signal is signal.SIGSTOP or not kinds.postgres(site, None))
                latch.open()
                until(lambda: [call.status for call in model.calls] == [200] * 20)
                time.sleep(away_seconds)
            finally:
                kinds.send(victims, signal.SIGCONT)

        until(lambda: client.get(f"/api/runs/{run_id}").json().get("finished_at"))
        jobs = site.query("SELECT status, text FROM jobs LEFT JOIN artifacts USING (id)")
        [run] = site.query("SELECT status, attempt FROM runs")
        expect(204, client.delete(f"/api/runs/{run_id}"))
    assert run == {"status": "completed", "attempt": 1}
    assert [job["status"] for job in jobs] == ["completed"] * 25
    assert Counter(job["text"] for job in jobs) == Counter(map(digest, model.calls))


@pytest.fixture(scope="module")
def evidence(site, model):
    ledger = Ledger(SEED)
    model.respond = ledger.respond
    return Campaign(site, ledger, SEED).run(dict.fromkeys(FAULTS, 1))


def test_nothing_is_lost_to_a_series_of_faults(evidence):
    assert checker.violations(evidence) == {}
    assert len(evidence.ledger) > len(evidence.jobs) > 0, "no fault hit a call"


def swap_results(e):
    e.jobs[0]["text"], e.jobs[1]["text"] = e.jobs[1]["text"], e.jobs[0]["text"]


def a_job(e, verb):
    return next(job for job in e.jobs if job["prompt"].startswith(verb))


def an_ending(e):
    return next(event for event in e.events if event["type"] == "job_completed")


def a_stream(e):
    return e.watched[0].events


@pytest.mark.parametrize(
    ("check", "tamper"),
    [
        (checker.every_run_completed, lambda e: e.runs[0].update(status="executing")),
        (checker.every_run_completed, lambda e: e.jobs[0].update(status="failed")),
        (checker.no_result_is_lost, lambda e: e.jobs.remove(a_job(e, "Continue"))),
        (checker.no_result_is_lost, lambda e: a_job(e, "Merge").update(text=None)),
        (checker.nothing_is_doubled, lambda e: e.jobs.append(e.jobs[0] | {"id": "twin"})),
        (checker.nothing_is_doubled, lambda e: e.runs.append(e.runs[0] | {"id": "twin"})),
        (checker.nothing_is_doubled, lambda e: e.runs[0].update(completed=1000)),
        (checker.nothing_is_doubled, lambda e: e.events.append(an_ending(e))),
        (checker.each_result_answers_its_own_prompt, swap_results),
        (checker.each_result_answers_its_own_prompt, lambda e: e.jobs[0].update(text="made up")),
        (checker.no_log_has_a_gap, lambda e: e.events.pop(0)),
        (checker.no_log_has_a_gap, lambda e: an_ending(e).update(type="job_progress")),
        (checker.clients_saw_the_stored_log, lambda e: a_stream(e).pop(2)),
        (checker.clients_saw_the_stored_log, lambda e: a_stream(e).insert(2, a_stream(e)[2])),
        (checker.clients_saw_the_stored_log, lambda e: a_stream(e)[2].update(data={"a": 1})),
        (checker.clients_saw_the_stored_log, lambda e: setattr(e.watched[0], "is_done", False)),
        (
            checker.no_committed_call_was_repeated,
            lambda e: e.ledger.append(replace(e.ledger[0], started=time.time())),
        ),
        (
            checker.no_committed_call_was_repeated,
            lambda e: e.ledger.append(replace(e.ledger[0], prompt="Continue a lost answer")),
        ),
    ],
)
def test_each_check_can_fail(evidence, check, tamper):
    tampered = copy.deepcopy(evidence)
    tamper(tampered)
    assert check.__name__ in checker.violations(tampered)
