"""What every adapter promises of a stream."""

import asyncio
import gc

import pytest

from fanfold.errors import Fault, ProviderError
from fanfold.providers.chat import Answer, Delta
from tests.model_server import Raw, Reply, Thinking, failure
from tests.providers.calls import CUT, SILENCE, ask, saying, streamed
from tests.providers.servers import anthropic, gemini, ollama


async def hung_up(call):
    async with asyncio.timeout(20):
        while call.finished is None:
            await asyncio.sleep(0.005)
    return call.status is None


async def test_each_piece_arrives_before_the_next_is_written(server, provider):
    deltas = []

    async def respond(call):
        for count, piece in enumerate([Thinking("Hm."), "One", " two"], 1):
            yield piece
            while len(deltas) < count:
                await asyncio.sleep(0.001)

    server.respond = respond
    answer = await asyncio.wait_for(provider.complete(ask(), deltas.append), 20)
    assert answer == Answer("One two", 5, 7)
    assert deltas == [Delta("Hm.", is_thinking=True), Delta("One"), Delta(" two")]


async def test_a_stream_is_read_wherever_its_bytes_are_split(server, provider):
    async def in_small_pieces(call):
        async for events in server.events(call, saying("é\u2028", "", "\0😀")(call)):
            events = events.replace(rb"\u00e9\u2028", "é\u2028".encode())
            for start in range(len(events)):
                yield events[start : start + 1]

    server.respond = lambda call: Raw(200, in_small_pieces(call))
    assert (await streamed(provider))[1] == [Delta("é\u2028"), Delta("␀😀")]


@pytest.mark.parametrize("ending", [Reply(None, finish_reason=None), CUT])
async def test_a_stream_without_a_finish_reason_is_a_failure(server, provider, ending):
    server.respond = saying("Hi", ending)
    with pytest.raises(ProviderError, match="broke off") as raised:
        await streamed(provider)
    assert (raised.value.fault, raised.value.unbilled) == (Fault.TRANSIENT, False)
    assert len(server.calls) == 1


@pytest.mark.parametrize(
    ("protocol", "error", "fault"),
    [
        ("openai", failure(200, "Oh no", type="server_error"), Fault.TRANSIENT),
        ("openai", failure(200, "Oh no", code=429), Fault.SLOW_DOWN),
        ("anthropic", anthropic.failure(200, "overloaded_error", "Oh no"), Fault.TRANSIENT),
        ("anthropic", anthropic.failure(200, "rate_limit_error", "Oh no"), Fault.SLOW_DOWN),
        ("anthropic", anthropic.failure(200, "invalid_request_error", "Oh no"), Fault.REJECTED),
        ("gemini", gemini.failure(503, "UNAVAILABLE", "Oh no"), Fault.TRANSIENT),
        ("gemini", gemini.failure(429, "RESOURCE_EXHAUSTED", "Oh no"), Fault.SLOW_DOWN),
        ("ollama", ollama.failure(200, "Oh no"), Fault.TRANSIENT),
    ],
)
@pytest.mark.parametrize("before", [[], ["Hi"]])
async def test_an_error_in_a_stream_is_sorted_and_may_have_cost(
    server, provider, before, error, fault
):
    server.respond = saying(*before, error)
    with pytest.raises(ProviderError, match="Oh no") as raised:
        await streamed(provider)
    assert (raised.value.fault, raised.value.unbilled, len(server.calls)) == (fault, False, 1)


async def test_a_connection_lost_after_the_finish_reason_loses_no_answer(server, provider):
    deltas = []

    async def body(call):
        yield b"".join([part async for part in server.events(call, saying("Hi")(call))])
        while not deltas:
            await asyncio.sleep(0.001)
        raise ConnectionError

    server.respond = lambda call: Raw(200, body(call))
    assert await provider.complete(ask(), deltas.append) == Answer("Hi", 5, 2)


async def test_a_stream_without_end_meets_the_deadline(server, connect):
    async def respond(call):
        for _ in range(3000):
            yield "more "
            await asyncio.sleep(0.01)

    server.respond = respond
    with pytest.raises(ProviderError, match="timeout_seconds") as raised:
        await streamed(connect(timeout_seconds=0.2))
    assert raised.value.fault is Fault.TRANSIENT


async def test_cancelling_closes_the_connection(server, provider):
    server.respond = saying("Hi", SILENCE)
    begun = asyncio.Event()
    call = asyncio.create_task(provider.complete(ask(), lambda delta: begun.set()))
    await begun.wait()
    call.cancel()
    with pytest.raises(asyncio.CancelledError):
        await call
    assert await hung_up(server.calls[0])


@pytest.mark.parametrize("mistake", [TypeError, OSError])
async def test_the_listeners_error_is_not_blamed_on_the_server(server, provider, mistake):
    def on_delta(delta):
        raise mistake

    server.respond = saying("Hi", SILENCE)
    gc.disable()  # the collector must not be what closes the connection
    try:
        with pytest.raises(mistake):
            await provider.complete(ask(), on_delta)
        assert await hung_up(server.calls[0])
    finally:
        gc.enable()
