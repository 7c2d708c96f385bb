"""Rates across executors and runs. Time is only ever asserted as a lower bound."""

import asyncio
import time

import pytest

from executors.rates.keeper import HEARSAY_SECONDS, RateKeeper, record_key
from executors.rates.metering import Call
from fanfold.store import limits
from tests.engine.harness import processes_of
from tests.model_server import digest, failure
from tests.recipes import QUICK_RETRIES, documents, each, recipe
from tests.waiting import Latch, until

LONG = [{"id": "long", "text": "One more sentence here. " * 2500}]


def own(name, **fields):
    return recipe(each(prompt=f"{name} {{{{ doc.text }}}}", **fields))


@pytest.mark.parametrize(
    "limit",
    [
        {"requests_per_minute": 1200},
        {"requests_per_minute": 1200, "max_concurrency": 1},
        {"tokens_per_minute": 1200 * 100},
    ],
)
def test_a_rate_holds_across_executors_and_runs(engine, server, limit):
    engine.model("m", max_output_tokens=100, **limit)
    began = time.monotonic()

    runs = [engine.start(own(name, retry={"max_retries": 0}), documents(20)) for name in "ab"]

    assert [run.finish().status for run in runs] == ["completed", "completed"]
    assert all(call.started - began >= (n - 5) / 20 for n, call in enumerate(server.calls))


def test_a_rate_holds_while_valkey_is_frozen(engine, cluster, server):
    engine.model("m", requests_per_minute=1200)
    [valkey] = [p for p in processes_of(cluster.settings.home) if "valkey" in p.name()]
    began = time.monotonic()
    run = engine.start(recipe(each()), documents(40))
    until(lambda: server.calls)

    valkey.suspend()
    try:
        until(lambda: len(server.calls) == 40)
    finally:
        valkey.resume()

    assert run.finish().status == "completed"
    assert all(call.started - began >= (n - 5) / 20 for n, call in enumerate(server.calls))


def test_a_later_run_waits_for_the_time_that_an_earlier_one_used(engine, server):
    engine.model("m", requests_per_minute=20)
    began = time.monotonic()

    for name in "ab":
        engine.run(own(name), documents(1))

    assert server.calls[1].started - began >= 3


def test_a_small_run_takes_turns_with_a_bulk_one_that_waits_for_the_rate(engine, server):
    engine.model("m", requests_per_minute=300)
    bulk = engine.start(own("bulk"), documents(700))
    until(lambda: server.calls)

    small = engine.run(own("small"), documents(1))

    assert (small.status, bulk.status) == ("completed", "executing")
    assert bulk.cancel().status == "cancelled"


@pytest.mark.parametrize(
    "header", ["x-ratelimit-limit-requests", "anthropic-ratelimit-requests-limit"]
)
def test_a_limit_in_one_reply_paces_every_executor(engine, server, header):
    server.headers = {header: "1200"}
    engine.run(own("first"), documents(1))
    cluster, key = engine.cluster, record_key(engine.models["m"])
    until(lambda: cluster.wait(limits.read_record(cluster.db, key)).record.get("stated"))
    server.headers = {}
    server.reset()
    began = time.monotonic()

    engine.run(own("second"), documents(30))

    assert server.calls[-1].started - began >= 1


def test_refusals_use_up_no_retries_even_before_the_first_answer(engine, server):
    slow_call, refused = Latch(), []

    async def respond(call):
        if call.prompt == "Read <0>":
            slow_call.open()
            await asyncio.sleep(HEARSAY_SECONDS + 1)
        elif len(refused) < 5:
            await slow_call.wait()
            refused.append(call)
            return failure(429, "Slow down.")
        return digest(call)

    server.respond = respond

    run = engine.run(recipe(each(retry={**QUICK_RETRIES, "max_retries": 0})), documents(2))

    assert (run.column("status"), len(refused)) == (["completed"] * 2, 5)


def test_a_prompt_larger_than_the_configured_token_limit_is_never_sent(engine, server):
    engine.model("m", tokens_per_minute=50_000, context_window=128_000)

    run = engine.run(recipe(each(context={"overflow": "fail"})), LONG)

    assert (run.error_types(), server.calls) == (["context_exceeded"], [])
    assert "50,000 (its tokens_per_minute)" in run.column("error")[0]["message"]


@pytest.mark.parametrize(
    ("message", "header"),
    [
        ("Request too large for m on tokens per min (TPM).", "x-ratelimit-limit-tokens"),
        ("This request would exceed the rate limit.", "anthropic-ratelimit-input-tokens-limit"),
    ],
)
def test_a_prompt_larger_than_a_stated_token_limit_goes_to_the_tiers(
    engine, server, message, header
):
    server.respond = lambda call: failure(429, message, headers={header: "50000"})

    run = engine.run(recipe(each(context={"overflow": "fail"})), LONG)

    assert (run.error_types(), len(server.calls)) == (["context_exceeded"], 1)
    assert run.column("error")[0]["details"]["context_window"] == 50_000


@pytest.mark.parametrize("limit", [{}, {"requests_per_minute": 600_000}])
def test_calls_do_not_each_go_to_postgres(engine, monkeypatch, limit):
    engine.model("m", **limit)
    reads, read_record = [], limits.read_record
    monkeypatch.setattr(limits, "read_record", lambda *a: reads.append(a) or read_record(*a))

    async def make_calls():
        keeper = RateKeeper(engine.cluster.db, engine.models["m"])
        keeper.gate.resize(64)

        async def call():
            await keeper.gate.enter("run", Call(10, 10))
            await asyncio.sleep(0)
            keeper.gate.leave()

        await asyncio.gather(*(call() for _ in range(2000)))
        keeper.close()

    engine.cluster.wait(make_calls())

    assert 0 < len(reads) < 200
