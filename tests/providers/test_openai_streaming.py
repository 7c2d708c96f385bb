import asyncio
import json
import random

import pytest

from fanfold.errors import Fault, ProviderError
from fanfold.providers.chat import Answer, Delta
from fanfold.providers.sse import Event, EventReader
from fanfold.providers.streamed_text import StreamedText
from tests.model_server import DONE, Raw, Reply, Thinking, chunk, event, failure
from tests.providers.calls import CUT, SILENCE, ask, saying, sending, streamed

HI, STOP = chunk(content="Hi"), chunk("stop")
USAGE = {"prompt_tokens": 5, "completion_tokens": 2}
WHOLE = {"choices": [{"message": {"content": "Hi"}, "finish_reason": "stop"}], "usage": USAGE}


@pytest.fixture
def protocol():
    return "openai"


@pytest.mark.parametrize(
    "respond",
    [
        lambda call: "Hé\0",
        lambda call: Reply(None),
        saying(Thinking("Hm."), "a", "", "b"),
        saying("Ha", Reply("lf", finish_reason="length")),
        saying("Hi", Reply(None, reports_usage=False)),
        saying("\ud83d", "\ude00", "\ud83d"),
        saying("long " * 1_000_000),
    ],
)
async def test_streaming_changes_nothing_in_the_answer(server, provider, respond):
    server.respond = respond
    assert (await streamed(provider))[0] == await provider.complete(ask())
    assert [call.streams for call in server.calls] == [True, False]


@pytest.mark.parametrize(
    ("respond", "tokens"),
    [
        (sending(HI, STOP), None),
        (sending(HI, STOP.rstrip()), None),
        (sending(HI, STOP, b'data: {"usa'), None),
        (sending(HI, STOP, DONE, SILENCE), None),
        (sending(chunk("stop", content="Hi"), chunk(), DONE), None),
        (sending(event({"choices": []}), chunk("", content="Hi"), STOP, DONE), None),
        (sending(b": wait\n\n", HI, b"data:\n\nevent: ping\ndata: 1\n\n", STOP, DONE), None),
        (sending(chunk(content=[{"type": "text", "text": "Hi"}]), STOP, DONE), None),
        (sending(HI, STOP, DONE, headers={"Content-Type": "text/plain"}), None),
        (sending(HI, STOP, event({"usage": USAGE}), chunk(), DONE), 2),
        (sending(HI, event(WHOLE), DONE), 2),
        (lambda call: Raw(200, WHOLE), 2),
        (lambda call: Raw(200, b"\n \n" + json.dumps(WHOLE, indent=2).encode()), 2),
    ],
)
async def test_every_servers_way_to_finish_gives_the_answer(server, provider, respond, tokens):
    server.respond = respond
    answer, deltas = await streamed(provider)
    assert (deltas, answer.output_tokens) == ([Delta("Hi")], tokens)


@pytest.mark.parametrize(
    ("respond", "fault", "said"),
    [
        (sending(), Fault.TRANSIENT, "broke off"),
        (sending(HI), Fault.TRANSIENT, "broke off"),
        (sending(HI, DONE), Fault.TRANSIENT, "broke off"),
        (sending(HI, CUT), Fault.TRANSIENT, "connection lost"),
        (sending(HI, chunk("abort"), DONE), Fault.TRANSIENT, "abort"),
        (sending(HI, HI[:20]), Fault.TRANSIENT, "other than an answer"),
        (sending(chunk(content=7), STOP), Fault.TRANSIENT, "other than an answer"),
        (sending(b"<html>Sign in\xff</html>"), Fault.TRANSIENT, "Sign in"),
        (saying("Hi", failure(200, "Fell over")), Fault.TRANSIENT, "Fell over"),
        (saying("Hi", failure(200, "Slow", code=429)), Fault.SLOW_DOWN, "Slow"),
        (saying("Hi", failure(200, "Bad stream_options", code=400)), Fault.REJECTED, "Bad"),
        (sending(HI, event({"choices": [{"error": "Down"}]})), Fault.TRANSIENT, "Down"),
        (sending(HI, event({"object": "error", "message": "Down"})), Fault.TRANSIENT, "Down"),
        (sending(HI, b"event: error\ndata: Down\n\n"), Fault.TRANSIENT, "Down"),
        (sending(HI, b'{\n "error": {\n  "code": 429\n }\n}\n'), Fault.SLOW_DOWN, "429"),
        (sending(b'error: {"message": "exceeds the context size"}\n\n'), Fault.TOO_LONG, "size"),
        (sending(chunk(refusal="I can"), chunk("stop", refusal="not.")), Fault.REJECTED, "cannot"),
        (saying("Hi", Reply(None, "content_filter")), Fault.REJECTED, "withheld"),
        (lambda call: failure(200, "No credit", code=402), Fault.OUT_OF_MONEY, "No credit"),
        (lambda call: failure(401, "Who?"), Fault.MISCONFIGURED, "Who"),
    ],
)
async def test_a_bad_ending_is_sorted_after_one_attempt(server, provider, respond, fault, said):
    server.respond = respond
    with pytest.raises(ProviderError, match=said) as raised:
        await streamed(provider)
    assert (raised.value.fault, len(server.calls)) == (fault, 1)
    assert raised.value.message.isprintable()


async def test_a_connection_lost_after_the_finish_reason_loses_only_the_usage(server, provider):
    deltas = []

    async def body():
        yield chunk("stop", content="Hi")
        while not deltas:
            await asyncio.sleep(0.001)
        raise ConnectionError

    server.respond = lambda call: Raw(200, body())
    assert await provider.complete(ask(), deltas.append) == Answer("Hi", None, None)


def piece_of_call(arguments, name=None, **fields):
    return chunk(tool_calls=[{**fields, "function": {"name": name, "arguments": arguments}}])


@pytest.mark.parametrize(
    "pieces",
    [
        [
            piece_of_call("[1", "a", index=0, id="x"),
            piece_of_call("[2]", "b", index=1, id="y"),
            piece_of_call("]", index=0),
        ],
        [piece_of_call("[1", "a"), piece_of_call("]"), piece_of_call("[2]", "b")],
        [piece_of_call("[1]", "a", index=0, id="x"), piece_of_call("[2]", "b", index=0, id="y")],
    ],
    ids=["interleaved", "no index", "one index"],
)
async def test_the_pieces_of_tool_calls_are_joined(server, provider, pieces):
    server.respond = sending(*pieces, STOP)
    calls = (await streamed(provider))[0].tool_calls
    assert [(call["name"], call["arguments"]) for call in calls] == [("a", "[1]"), ("b", "[2]")]


async def test_thinking_is_read_under_either_name_and_once(server, provider):
    both = chunk(reasoning="b", reasoning_content="b")
    server.respond = sending(chunk(reasoning_content="a"), both, HI, STOP)
    assert (await streamed(provider))[1] == [Delta("a", True), Delta("b", True), Delta("Hi")]


async def test_a_character_whose_bytes_are_in_two_events_is_joined(server, provider):
    halves = (HI.replace(b"Hi", half) for half in (b"a\xf0\x9f", b"\x98\x80\xc3"))
    server.respond = sending(*halves, STOP)
    assert (await streamed(provider))[1] == [Delta("a"), Delta("😀"), Delta("\ufffd")]


@pytest.mark.parametrize(
    ("option", "message", "tokens"),
    [
        ("stream_options", "Unrecognized request argument supplied: stream_options", None),
        ("stream", "Your organization must be verified to stream this model.", 2),
    ],
)
async def test_a_refused_option_is_not_sent_again(server, provider, option, message, tokens):
    server.respond = lambda call: failure(400, message) if option in call.body else "Hi"
    for _ in range(2):
        assert (await streamed(provider))[0].output_tokens == tokens
    assert [call.status for call in server.calls] == [400, 200, 200]


async def test_keep_alives_do_not_put_off_the_deadline(server, connect):
    async def body():
        for _ in range(3000):
            yield b": wait\n\n"
            await asyncio.sleep(0.01)

    server.respond = lambda call: Raw(200, body())
    provider = connect(timeout_seconds=0.2)
    with pytest.raises(ProviderError, match="timeout_seconds") as raised:
        await streamed(provider)
    assert raised.value.fault is Fault.TRANSIENT


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_events_are_the_same_wherever_the_reads_fall(newline):
    text = "\ufeffdata: é\u2028\ndata:b\n\n: wait\n\nid: 1\nevent: end\ndata: c"
    body = text.replace("\n", newline).encode()
    for size in range(1, len(body) + 1):
        reader = EventReader()
        events = [e for at in range(0, len(body), size) for e in reader.feed(body[at : at + size])]
        assert events == [Event("", "é\u2028\nb".encode())]
        assert reader.finish() == [Event("end", b"c")]


@pytest.mark.parametrize(
    "units",
    [
        ["a", "\0", "\ud83d", "\udc80", "é", "\ud83d", "\ude00"],
        list("a\0💀é😀".encode().decode("ascii", "surrogateescape")),
    ],
)
def test_text_is_whole_and_storable_wherever_it_is_split(units):
    chance = random.Random(4)
    for _ in range(100):
        deltas = []
        text = StreamedText(deltas.append)
        for piece in "".join(unit + "|" * chance.randrange(3) for unit in units).split("|"):
            text.add(piece)
        assert text.finish() == "".join(delta.text for delta in deltas) == "a␀💀é😀"
        assert all(delta.text for delta in deltas)
