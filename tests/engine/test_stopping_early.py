"""A fault that every call would meet stops the run, long before its inputs are used up."""

import socket

import pytest

from tests.model_server import digest, failure
from tests.recipes import QUICK_RETRIES, documents, each, recipe

READ = recipe(each(retry=QUICK_RETRIES))
MANY = 20_000


@pytest.mark.parametrize(
    ("refusal", "words"),
    [
        (failure(401, "Incorrect API key provided.", code="invalid_api_key"), "key"),
        (failure(404, "The model does not exist.", code="model_not_found"), "does not exist"),
    ],
)
def test_a_bad_key_or_an_unknown_model_ends_the_run(engine, server, refusal, words):
    server.respond = lambda _: refusal

    run = engine.run(READ, documents(MANY))

    assert (run.status, run.report.error["type"]) == ("failed", "model_misconfigured")
    assert words in run.report.error["message"]
    assert len(server.calls) <= 2 * engine.models["m"].max_concurrency


def test_a_dead_endpoint_ends_the_run(engine):
    with socket.socket() as nobody_listens:
        nobody_listens.bind(("127.0.0.1", 0))
        port = nobody_listens.getsockname()[1]
        engine.model("m", base_url=f"http://127.0.0.1:{port}/v1")

        run = engine.run(READ, documents(MANY))

    assert (run.status, run.report.error["type"]) == ("failed", "provider_unavailable")
    assert str(port) in run.report.error["message"]
    assert run.report.steps[0].failed < MANY / 10


def test_prompts_that_a_working_server_chokes_on_do_not_end_the_run(engine, server):
    def respond(call):
        return failure(500, "Oops.") if int(call.prompt[6:-1]) % 2 else digest(call)

    server.respond = respond

    assert engine.run(READ, documents(200)).column("status") == ["completed", "failed"] * 100


def test_an_empty_account_pauses_the_run_and_fails_no_job(engine, server):
    no_credit = failure(429, "Quota exceeded.", code="insufficient_quota")
    server.respond = lambda call: digest(call) if len(server.calls) <= 50 else no_credit
    run = engine.start(READ, documents(400))

    assert run.pause()["type"] == "quota_exhausted"
    assert (run.report.steps[0].completed, run.report.steps[0].failed) == (50, 0)
    server.respond = digest
    run.resume().assert_each_job_ended_once()
    assert run.status == "completed"
    assert sum(call.status == 200 for call in server.calls) == 400
