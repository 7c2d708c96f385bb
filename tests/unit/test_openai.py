import asyncio
import time
import traceback
from email.utils import formatdate

import pytest
from yarl import URL

from fanfold.config import ModelSettings
from fanfold.errors import Fault, ProviderError
from fanfold.providers import open_provider
from fanfold.providers.chat import Answer, ChatRequest
from fanfold.providers.openai_messages import request_body
from tests.model_server import ModelServer, Raw, Reply, failure

KEY = "sk-proj-Zq81mXv0TbN4wLr7Ye2K"
CLOSED = {
    "type": "object",
    "properties": {"tags": {"type": "array", "items": {"type": "string"}}},
    "required": ["tags"],
    "additionalProperties": False,
}


@pytest.fixture
def server():
    with ModelServer() as server:
        yield server


@pytest.fixture
async def connect(server, monkeypatch):
    monkeypatch.setenv("TEST_KEY", KEY)
    opened = []

    def connect(**fields):
        fields = {"base_url": server.url, "api_key_env": "TEST_KEY", **fields}
        opened.append(
            open_provider(ModelSettings(name="m", provider="openai", model="x", **fields))
        )
        return opened[-1]

    yield connect
    for provider in opened:
        await provider.close()


def ask(prompt="Hello", **options):
    return ChatRequest([{"role": "user", "content": prompt}], 20, **options)


@pytest.fixture
def error_for(server, connect):
    async def error_for(response, **fields):
        server.respond = lambda call: response
        with pytest.raises(ProviderError) as raised:
            await connect(**fields).complete(ask())
        return raised.value

    return error_for


async def test_a_call_sends_only_what_was_asked_for(server, connect):
    server.respond = lambda call: "Hé"
    provider = connect()
    assert await provider.complete(ask()) == Answer("Hé", 5, 3)
    await provider.complete(ask(temperature=0))
    plain, cold = server.calls
    assert plain.body == {"model": "x", "messages": ask().messages, "max_tokens": 20}
    assert plain.headers["Authorization"] == f"Bearer {KEY}"
    assert cold.body["temperature"] == 0


async def test_openais_key_does_not_go_to_another_server(server, connect, monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", KEY)
    provider = open_provider(
        ModelSettings(name="m", provider="openai", model="x", base_url=server.url)
    )
    await provider.complete(ask())
    await provider.close()
    assert "Authorization" not in server.calls[0].headers


@pytest.mark.parametrize("key", ["", "two\nlines"])
async def test_an_unusable_key_names_its_variable(server, error_for, monkeypatch, key):
    monkeypatch.setenv("TEST_KEY", key)
    error = await error_for("Fine.")
    assert (error.fault, server.calls) == (Fault.MISCONFIGURED, [])
    assert "TEST_KEY" in error.message


async def test_connections_are_not_limited(server, connect):
    everyone = asyncio.Barrier(150)

    async def respond(call):
        await everyone.wait()
        return call.prompt

    server.respond = respond
    provider = connect()
    answers = await asyncio.gather(*(provider.complete(ask(str(n))) for n in range(150)))
    assert [answer.text for answer in answers] == [str(n) for n in range(150)]
    assert (server.peak_concurrency, server.in_flight) == (150, 0)


@pytest.mark.parametrize(
    ("reply", "answer"),
    [
        (Reply("Half", finish_reason="length"), Answer("Half", 5, 4, cut_off=True)),
        (Reply(None), Answer("", 5, 0)),
        (Reply("Hi", reports_usage=False), Answer("Hi", None, None)),
        (Reply("a\0b\ud83d"), Answer("a␀b\ufffd", 5, 6)),
    ],
)
async def test_an_answer_arrives_storable_and_as_it_ended(server, connect, reply, answer):
    server.respond = lambda call: reply
    assert await connect().complete(ask()) == answer


async def test_half_a_surrogate_pair_in_a_prompt_is_sent_replaced(server, connect):
    await connect().complete(ask("a\ud83d"))
    assert server.calls[0].prompt == "a\ufffd"


def test_each_known_server_gets_its_own_options():
    def body_for(url):
        model = ModelSettings(name="m", provider="openai", model="x", base_url=url)
        return request_body(model, ask())

    assert body_for("https://api.openai.com/v1")["max_completion_tokens"] == 20
    assert body_for("http://127.0.0.1:11434/v1")["max_tokens"] == 20
    assert body_for("https://openrouter.ai/api/v1")["plugins"] == [
        {"id": "context-compression", "enabled": False}
    ]


async def test_the_newer_output_cap_is_learnt_from_one_refusal(server, connect):
    refusal = failure(400, "Use 'max_completion_tokens' instead.", code="unsupported_parameter")
    server.respond = lambda call: refusal if "max_tokens" in call.body else "Fine."
    provider = connect()
    for _ in range(2):
        await provider.complete(ask())
    assert [(c.status, c.output_cap) for c in server.calls] == [(400, 20), (200, 20), (200, 20)]


@pytest.mark.parametrize(
    ("schema", "strict"),
    [
        (CLOSED, True),
        ({**CLOSED, "required": []}, False),
        ({**CLOSED, "additionalProperties": True}, False),
        ({**CLOSED, "properties": {"tags": {"type": "array", "items": {"type": "object"}}}}, False),
        ({"type": "array", "items": CLOSED}, False),
    ],
)
async def test_a_schema_is_strict_only_if_it_qualifies(server, connect, schema, strict):
    await connect().complete(ask(output_schema=schema))
    assert server.calls[0].body["response_format"] == {
        "type": "json_schema",
        "json_schema": {"name": "answer", "schema": schema, "strict": strict},
    }


async def test_a_refused_schema_is_not_sent_again(server, connect):
    refusal = failure(400, "response_format is not supported")
    server.respond = lambda call: refusal if "response_format" in call.body else "{}"
    provider = connect()
    for _ in range(2):
        assert (await provider.complete(ask(output_schema=CLOSED))).text == "{}"
    assert [call.status for call in server.calls] == [400, 200, 200]


async def test_a_prompt_over_the_window_reports_the_window(server, connect):
    server.window = 25
    provider = connect()
    await provider.complete(ask("12345"))
    with pytest.raises(ProviderError) as raised:
        await provider.complete(ask("123456"))
    assert (raised.value.fault, raised.value.context_window) == (Fault.TOO_LONG, 25)


@pytest.mark.parametrize(
    ("response", "window"),
    [
        (failure(400, "Input tokens exceed the configured limit of 272000 tokens."), 272000),
        (failure(400, "Your input exceeds the context window of this model."), None),
        (Raw(400, {"object": "error", "message": "maximum context length is 4096 tokens"}), 4096),
        (failure(400, "request (9000 tokens) exceeds the available context size (8192 "), 8192),
        (Raw(500, {"error": {"type": "exceed_context_size_error", "n_ctx": 2048}}), 2048),
        (Raw(400, {"error": "the prompt is longer than the context length"}), None),
        (Raw(400, [{"error": {"message": "exceeds the maximum number of tokens allowed (7)"}}]), 7),
        (failure(400, "prompt is too long: 250000 tokens > 200000 maximum"), 200000),
        (failure(429, "Request too large for x: Limit 30000", code="rate_limit_exceeded"), None),
        (Raw(413, b"<html>Too large</html>"), None),
    ],
)
async def test_every_servers_too_long_is_recognised(error_for, response, window):
    error = await error_for(response)
    assert (error.fault, error.context_window) == (Fault.TOO_LONG, window)


FAULTS = {
    Fault.SLOW_DOWN: [
        failure(429, "Rate limit reached", code="rate_limit_exceeded"),
        failure(429, "You exceeded your current quota", code=429),
        failure(402, "Too much in flight", headers={"Retry-After": "2"}),
        failure(200, "Slow down", code=429),
    ],
    Fault.OUT_OF_MONEY: [
        failure(429, "You exceeded your current quota", type="insufficient_quota"),
        failure(429, "Over", code="project_spend_limit_exceeded"),
        failure(402, "No credit", code=402),
        failure(400, "Your credit balance is too low"),
    ],
    Fault.MISCONFIGURED: [
        Raw(401, {"error": "Unauthorized"}),
        failure(403, "Country not supported"),
        failure(404, "model 'x' not found"),
        failure(400, "x is not a valid model ID", code=400),
        failure(400, "'temperature' does not support 0", code="unsupported_value"),
    ],
    Fault.REJECTED: [
        failure(400, "Invalid prompt"),
        failure(403, "Your input was flagged", code=403),
        failure(500, "Hopeless", headers={"x-should-retry": "false"}),
        Reply("Some", finish_reason="content_filter"),
        Reply(None, refusal="I cannot help with that."),
    ],
    Fault.TRANSIENT: [
        failure(408, "Timed out"),
        failure(503, "server busy, please try again."),
        failure(400, "Try again", headers={"x-should-retry": "true"}),
        failure(200, "Upstream fell over"),
        Raw(502, b"<html>Bad gateway\0\xff</html>"),
        Raw(200, b'{"choices": [{"mess'),
        Raw(200, b""),
        Raw(200, None),
        Raw(200, {"choices": []}),
        Raw(200, {"choices": [{"finish_reason": "stop", "message": {"content": 7}}]}),
        Raw(200, {"choices": [{"error": {"code": 502, "message": "Down"}}]}),
        Reply("Some", finish_reason=None),
        Reply("Some", finish_reason="abort"),
    ],
}


@pytest.mark.parametrize(
    ("fault", "response"), [(fault, r) for fault, responses in FAULTS.items() for r in responses]
)
async def test_a_failure_is_sorted_after_one_attempt(server, error_for, fault, response):
    error = await error_for(response)
    assert (error.fault, len(server.calls)) == (fault, 1)
    assert error.message.isprintable()


@pytest.mark.parametrize(
    ("headers", "message", "seconds"),
    [
        ({"retry-after-ms": "250", "Retry-After": "1"}, "", 0.25),
        ({"Retry-After": "1.5"}, "", 1.5),
        ({"Retry-After": "86400"}, "", 120),
        ({"Retry-After": formatdate(time.time() + 86400, usegmt=True)}, "", 120),
        ({"Retry-After": formatdate(0, usegmt=True)}, "", 0),
        ({"Retry-After": "nan"}, "", None),
        ({}, "Please try again in 983ms.", 0.983),
        ({"x-ratelimit-remaining-tokens": "0", "x-ratelimit-reset-tokens": "1m2.5s"}, "", 62.5),
        ({"X-RateLimit-Reset": str(int(time.time() + 86400) * 1000)}, "", 120),
    ],
)
async def test_a_wait_is_read_in_every_form_and_capped(error_for, headers, message, seconds):
    error = await error_for(failure(429, message, headers=headers))
    assert error.retry_after_seconds == pytest.approx(seconds)


@pytest.mark.parametrize(
    "echo", [KEY, f"Bearer%20{KEY}", f"{KEY[:10]}****{KEY[-4:]}", f"...{KEY[-4:]}", KEY[9:22]]
)
async def test_an_echoed_key_is_taken_out_of_the_error(error_for, echo):
    error = await error_for(failure(401, f"Wrong key: {echo}. See the manual."))
    shown = "".join(traceback.format_exception_only(error)) + repr(error.as_json())
    assert not any(KEY[start : start + 4] in shown for start in range(len(KEY) - 3))
    assert "[key]. See the manual. (Check the key in TEST_KEY.)" in error.message


async def test_a_redirect_is_not_followed(error_for):
    with ModelServer() as elsewhere:
        error = await error_for(Raw(307, b"", {"Location": f"{elsewhere.url}/chat/completions"}))
    assert (error.fault, elsewhere.calls) == (Fault.MISCONFIGURED, [])


async def test_a_silent_server_meets_the_deadline(server, connect):
    server.respond = lambda call: asyncio.Event().wait()
    with pytest.raises(ProviderError, match="timeout_seconds") as raised:
        await connect(timeout_seconds=0.05).complete(ask())
    assert raised.value.fault is Fault.TRANSIENT


async def test_a_server_that_is_down_is_named(error_for):
    with ModelServer() as gone:
        pass
    error = await error_for("Fine.", base_url=gone.url)
    assert error.fault is Fault.TRANSIENT
    assert f"{gone.url} is out of reach" in error.message


async def test_proxy_variables_are_honoured(server, connect, monkeypatch):
    with ModelServer(lambda call: "By proxy.") as proxy:
        monkeypatch.setenv("http_proxy", f"http://me:pass@127.0.0.1:{URL(proxy.url).port}")
        monkeypatch.setenv("no_proxy", "")
        assert (await connect().complete(ask())).text == "By proxy."
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        await connect().complete(ask())
    assert (len(proxy.calls), len(server.calls)) == (1, 1)
    assert proxy.calls[0].headers["Proxy-Authorization"] == "Basic bWU6cGFzcw=="
