"""What is peculiar to OpenAI-compatible servers."""

import time
import traceback
from email.utils import formatdate

import pytest
from yarl import URL

from fanfold.config import ModelSettings
from fanfold.providers.chat import Answer, tool_result
from fanfold.providers.openai_messages import request_body
from tests.model_server import ModelServer, Raw, failure
from tests.providers.calls import CLOSED, KEY, SEARCH, ask


@pytest.fixture
def protocol():
    return "openai"


async def test_a_call_sends_only_what_was_asked_for(server, connect):
    server.respond = lambda call: "Hé"
    provider = connect()
    assert await provider.complete(ask()) == Answer("Hé", 5, 3)
    await provider.complete(ask(temperature=0))
    plain, cold = server.calls
    assert plain.body == {"model": "x", "messages": ask().messages, "max_tokens": 20}
    assert plain.headers["Authorization"] == f"Bearer {KEY}"
    assert cold.body["temperature"] == 0


def test_each_known_server_gets_its_own_options(protocol):
    def body_for(url):
        model = ModelSettings(name="m", provider=protocol, model="x", base_url=url)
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
        (
            {**CLOSED, "properties": {"tag_names": {"type": "array", "items": {"type": "object"}}}},
            False,
        ),
        ({"type": "array", "items": CLOSED}, False),
    ],
)
async def test_a_schema_is_strict_only_if_it_qualifies(server, connect, schema, strict):
    await connect().complete(ask(output_schema=schema))
    assert server.calls[0].body["response_format"] == {
        "type": "json_schema",
        "json_schema": {"name": "answer", "schema": schema, "strict": strict},
    }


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


async def test_proxy_variables_are_honoured(server, connect, monkeypatch):
    with ModelServer(lambda call: "By proxy.") as proxy:
        monkeypatch.setenv("http_proxy", f"http://me:pass@127.0.0.1:{URL(proxy.url).port}")
        monkeypatch.setenv("no_proxy", "")
        assert (await connect().complete(ask())).text == "By proxy."
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        await connect().complete(ask())
    assert (len(proxy.calls), len(server.calls)) == (1, 1)
    assert proxy.calls[0].headers["Proxy-Authorization"] == "Basic bWU6cGFzcw=="


async def test_half_a_surrogate_pair_in_an_answer_is_replaced(server, provider):
    server.respond = lambda call: "a\ud83d"
    assert (await provider.complete(ask())).text == "a\ufffd"


async def test_a_tool_call_returns_as_it_came_even_if_it_is_not_json(server, provider):
    given = {
        "id": "call_1",
        "type": "function",
        "function": {"name": "search", "arguments": '{"query": '},
        "extra_content": {"google": {"thought_signature": "abc"}},
    }
    message = {"role": "assistant", "content": None, "tool_calls": [given]}
    body = {"choices": [{"message": message, "finish_reason": "stop"}]}
    server.respond = lambda call: Raw(200, body)
    request = ask(tools=[SEARCH])
    answer = await provider.complete(request)
    request.messages += [answer.as_message(), tool_result(answer.tool_calls[0], "Not JSON.")]
    await provider.complete(request)
    result = {"role": "tool", "tool_call_id": "call_1", "content": "Not JSON."}
    assert server.calls[1].messages[1:] == [message, result]
