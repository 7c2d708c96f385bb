"""What every adapter promises of a call."""

import asyncio
import json
import traceback

import pytest

from fanfold.errors import Fault, ProviderError
from fanfold.providers.chat import Answer, ChatRequest, tool_result
from tests.model_server import Raw, Reply, Use
from tests.providers.calls import CLOSED, KEY, SEARCH, ask
from tests.providers.servers import SERVERS


async def test_a_call_sends_what_was_asked_for_and_no_more(server, provider, on_delta):
    messages = [
        {"role": role, "content": f"Said by {role}."}
        for role in ("system", "user", "assistant", "user")
    ]
    await provider.complete(ChatRequest(messages, 20), on_delta)
    await provider.complete(ask(temperature=0, output_schema=CLOSED, tools=[SEARCH]), on_delta)
    plain, full = server.calls
    assert (plain.model, plain.messages, plain.output_cap, plain.key) == ("x", messages, 20, KEY)
    assert (plain.temperature, plain.schema, plain.tools) == (None, None, [])
    assert (full.temperature, full.schema, full.tools) == (0, CLOSED, [SEARCH])
    assert plain.streams == (on_delta is not None)


@pytest.mark.parametrize(
    ("reply", "answer"),
    [
        (Reply("Hé\u2028\0"), Answer("Hé\u2028␀", 5, 7)),
        (Reply("Half", finish_reason="length"), Answer("Half", 5, 4, cut_off=True)),
        (Reply(None, finish_reason="length"), Answer("", 5, 0, cut_off=True)),
        (Reply(None), Answer("", 5, 0)),
        (Reply("long " * 200_000), Answer("long " * 200_000, 5, 1_000_000)),
    ],
)
async def test_an_answer_arrives_storable_and_as_it_ended(
    server, provider, on_delta, reply, answer
):
    server.respond = lambda call: reply
    assert await provider.complete(ask(), on_delta) == answer


async def test_usage_that_is_not_reported_is_not_made_up(server, provider, on_delta):
    server.respond = lambda call: Reply("Hi", reports_usage=False)
    answer = await provider.complete(ask(), on_delta)
    assert (answer.text, answer.output_tokens) == ("Hi", None)


async def test_half_a_surrogate_pair_in_a_prompt_is_sent_replaced(server, provider):
    await provider.complete(ask("a\ud83d"))
    assert server.calls[0].prompt == "a\ufffd"


async def test_headers_come_with_answers_and_errors(server, provider, error_for, on_delta):
    server.headers = {"X-Left": "7"}
    answer = await provider.complete(ask(), on_delta)
    refused = await error_for(Raw(429, {"error": {"message": "Wait."}}), on_delta)
    unfinished = await error_for(Reply("Some", finish_reason=None), on_delta)
    for outcome in (answer, refused, unfinished):
        assert outcome.headers["x-left"] == outcome.headers["X-LEFT"] == "7"
    assert "left" not in f"{answer!r} {refused!r} {refused.as_json()}".lower()


async def test_a_conversation_with_tools_survives_being_stored(server, provider, on_delta):
    arguments = [{"tag_names": ["é"], "max_hits": None}, {}]
    uses = Reply("Looking.", tool_calls=[Use("search", each) for each in arguments])
    server.respond = lambda call: " ".join(call.tool_results) or uses
    request = ask(tools=[SEARCH])
    answer = await provider.complete(request, on_delta)
    first, second = answer.tool_calls
    assert (answer.text, first["name"], second["name"]) == ("Looking.", "search", "search")
    assert [json.loads(call["arguments"]) for call in answer.tool_calls] == arguments
    assert first["id"] != second["id"]

    request.messages += [answer.as_message(), tool_result(first, "A"), tool_result(second, "B")]
    request.messages = json.loads(json.dumps(request.messages, sort_keys=True))
    answer = await provider.complete(request, on_delta)
    assert (answer.text, answer.tool_calls) == ("A B", [])
    assert server.calls[1].messages[1]["content"] == "Looking."


async def test_tool_calls_that_were_cut_off_are_not_given(server, provider, on_delta):
    server.respond = lambda call: Reply(None, "length", tool_calls=[Use("search", {"tag": "a"})])
    answer = await provider.complete(ask(tools=[SEARCH]), on_delta)
    assert (answer.cut_off, answer.tool_calls) == (True, [])


async def test_a_refused_schema_is_not_sent_again(protocol, server, provider):
    message = {
        "openai": "response_format is not supported",
        "anthropic": "'x' does not support output_format.",
        "gemini": "JSON mode is not enabled for models/x",
        "ollama": "invalid JSON schema in format",
    }[protocol]
    server.respond = lambda call: Raw(400, {"error": {"message": message}}) if call.schema else "{}"
    for _ in range(2):
        assert (await provider.complete(ask(output_schema=CLOSED))).text == "{}"
    assert [call.status for call in server.calls] == [400, 200, 200]


async def test_a_prompt_over_the_window_is_refused(protocol, server, provider, on_delta):
    server.window = 25
    await provider.complete(ask("12345"), on_delta)
    with pytest.raises(ProviderError) as raised:
        await provider.complete(ask("123456"), on_delta)
    assert (raised.value.fault, raised.value.unbilled) == (Fault.TOO_LONG, True)
    assert raised.value.context_window == (None if protocol == "ollama" else 25)


@pytest.mark.parametrize(
    ("prompt", "tokens_read", "is_cut"),
    [
        ("The cat sat down. " * 1000, 2500, True),
        ("猫が座った。" * 1000, 1000, True),
        ("The cat sat down. " * 1000, 4000, False),
        ("=" * 20_000 + " " * 20_000 + "a" * 20_000, 300, False),
    ],
    ids=["halved", "without spaces", "whole", "few tokens"],
)
async def test_a_cut_that_usage_reveals_is_too_long(server, provider, prompt, tokens_read, is_cut):
    def respond(call):
        call.__class__ = type("Miscounted", (type(call),), {"input_tokens": tokens_read})
        return "Fine."

    server.respond = respond
    if not is_cut:
        assert (await provider.complete(ask(prompt))).input_tokens == tokens_read
        return
    with pytest.raises(ProviderError, match="cut the prompt") as raised:
        await provider.complete(ask(prompt))
    assert (raised.value.fault, raised.value.unbilled) == (Fault.TOO_LONG, False)


@pytest.mark.parametrize(
    "response",
    [
        Raw(502, b"<html>Bad gateway\0\xff</html>"),
        Raw(503, b"upstream reset"),
        Raw(504, b""),
        Raw(200, b'{"choices": [{"mess'),
        Raw(200, b""),
        Raw(200, None),
        Raw(200, {}),
        Raw(200, [7]),
        Raw(200, {"error": "Fell over"}),
        Raw(200, {"choices": 7, "content": 7, "candidates": 7, "message": 7}),
        Reply("Some", finish_reason=None),
    ],
)
async def test_what_is_no_answer_is_retried_and_may_have_cost(
    server, error_for, on_delta, response
):
    error = await error_for(response, on_delta)
    assert (error.fault, error.unbilled, len(server.calls)) == (Fault.TRANSIENT, False, 1)
    assert error.message.isprintable()


@pytest.mark.parametrize("key", ["", "two\nlines", "clé"])
async def test_an_unusable_key_names_its_variable(server, error_for, monkeypatch, key):
    monkeypatch.setenv("TEST_KEY", key)
    error = await error_for("Fine.")
    assert (error.fault, error.unbilled, server.calls) == (Fault.MISCONFIGURED, True, [])
    assert "TEST_KEY" in error.message


async def test_an_echoed_key_is_taken_out_of_the_error(error_for):
    error = await error_for(Raw(401, {"error": {"message": f"Wrong key: {KEY}."}}))
    assert KEY[-8:] not in "".join(traceback.format_exception(error)) + repr(error.as_json())
    assert "[key]. (Check the key in TEST_KEY.)" in error.message


async def test_no_credentials_or_address_come_from_the_environment(
    protocol, server, connect, monkeypatch
):
    with SERVERS[protocol]() as elsewhere:
        for vendor in ("OPENAI", "ANTHROPIC", "GEMINI", "GOOGLE", "OLLAMA"):
            monkeypatch.setenv(f"{vendor}_API_KEY", KEY)
        for name in ("OPENAI", "ANTHROPIC", "GOOGLE_GEMINI", "GOOGLE_VERTEX"):
            monkeypatch.setenv(f"{name}_BASE_URL", elsewhere.url)
        monkeypatch.setenv("ANTHROPIC_AUTH_TOKEN", KEY)
        monkeypatch.setenv("ANTHROPIC_CUSTOM_HEADERS", f"X-Token: {KEY}\nauthorization: {KEY}")
        monkeypatch.setenv("GOOGLE_GENAI_API_VERSION", "v9")
        await connect(api_key_env=None).complete(ask())
    assert KEY not in " ".join(server.calls[0].headers.values())
    assert elsewhere.calls == []


async def test_a_redirect_is_not_followed(protocol, error_for):
    with SERVERS[protocol]() as elsewhere:
        route = elsewhere.route.replace("{method}", "x:generateContent")
        error = await error_for(Raw(307, b"", {"Location": elsewhere.url + route}))
    assert (error.fault, elsewhere.calls) == (Fault.MISCONFIGURED, [])


async def test_a_silent_server_meets_the_deadline(server, connect, on_delta):
    server.respond = lambda call: asyncio.Event().wait()
    with pytest.raises(ProviderError, match="timeout_seconds") as raised:
        await connect(timeout_seconds=0.05).complete(ask(), on_delta)
    assert (raised.value.fault, raised.value.unbilled) == (Fault.TRANSIENT, False)


async def test_a_server_that_is_down_is_named_and_costs_nothing(protocol, error_for, on_delta):
    with SERVERS[protocol]() as gone:
        pass
    error = await error_for("Fine.", on_delta, base_url=gone.url)
    assert (error.fault, error.unbilled, error.details) == (Fault.TRANSIENT, True, {})
    assert f"{gone.url} is out of reach" in error.message


async def test_connections_are_not_limited(server, provider):
    everyone = asyncio.Barrier(120)

    async def respond(call):
        await everyone.wait()
        return call.prompt

    server.respond = respond
    answers = await asyncio.gather(*(provider.complete(ask(str(n))) for n in range(120)))
    assert [answer.text for answer in answers] == [str(n) for n in range(120)]
    assert (server.peak_concurrency, server.in_flight) == (120, 0)
