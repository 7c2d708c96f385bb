"""What is peculiar to Anthropic, Gemini and Ollama."""

import json
import subprocess
import sys

import pytest

from fanfold.errors import Fault, ProviderError
from fanfold.providers.chat import Delta, tool_result
from tests.model_server import Raw, Reply, Thinking, Use
from tests.providers.calls import SEARCH, ask, saying, sending, streamed
from tests.providers.servers import SERVERS, anthropic, gemini

on_anthropic = pytest.mark.parametrize("protocol", ["anthropic"])
on_gemini = pytest.mark.parametrize("protocol", ["gemini"])
on_ollama = pytest.mark.parametrize("protocol", ["ollama"])


def test_no_sdk_or_price_list_is_loaded_for_a_model_that_needs_none():
    program = """
import sys
import fanfold.providers.anthropic_messages, fanfold.providers.ollama, fanfold.providers.openai
from fanfold.config import Config
Config().model("ollama/x"), Config().model("local")
print({"anthropic", "google.genai", "openai", "genai_prices"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


@pytest.mark.parametrize("protocol", ["anthropic", "gemini"])
async def test_an_sdk_uses_no_proxy_of_the_environment(protocol, server, connect, monkeypatch):
    with SERVERS[protocol]() as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "")
        await connect().complete(ask())
    assert (len(proxy.calls), len(server.calls)) == (0, 1)


@on_anthropic
@pytest.mark.parametrize(
    ("schema", "sent"),
    [
        (
            {"type": "object", "properties": {"minimum": {"type": "integer", "minimum": 1}}},
            {
                "type": "object",
                "properties": {"minimum": {"type": "integer"}},
                "additionalProperties": False,
            },
        ),
        ({"type": "object"}, None),
        ({"type": "object", "properties": {"a": {"enum": [1]}}, "required": ["b"]}, None),
        ({"type": "array", "items": {"$ref": "#"}}, None),
    ],
)
async def test_a_schema_is_narrowed_or_left_out(server, provider, schema, sent):
    await provider.complete(ask(output_schema=schema))
    assert server.calls[0].schema == sent


@on_anthropic
@pytest.mark.parametrize(
    ("reason", "cut_off"),
    [("stop_sequence", False), ("model_context_window_exceeded", True), ("pause_turn", True)],
)
async def test_anthropics_other_endings(server, provider, on_delta, reason, cut_off):
    server.respond = lambda call: Reply("Hi", reason)
    assert (await provider.complete(ask(), on_delta)).cut_off == cut_off


@on_anthropic
async def test_streamed_thinking_returns_whole_with_the_tools_results(server, provider):
    def delta(index, type, **fields):
        return anthropic.event("content_block_delta", index=index, delta={"type": type, **fields})

    blocks = [
        {"type": "thinking", "thinking": "", "signature": ""},
        {"type": "redacted_thinking", "data": "secret"},
        {"type": "tool_use", "id": "toolu_1", "name": "search", "input": {}},
    ]
    starts = [
        anthropic.event("content_block_start", index=index, content_block=block)
        for index, block in enumerate(blocks)
    ]
    server.respond = sending(
        starts[0],
        delta(0, "thinking_delta", thinking="H"),
        delta(0, "thinking_delta", thinking="m\0"),
        delta(0, "signature_delta", signature="abc"),
        *starts[1:],
        delta(2, "input_json_delta", partial_json='{"a": 1}'),
        anthropic.event("message_delta", delta={"stop_reason": "tool_use"}),
    )
    answer, _ = await streamed(provider)
    assert json.loads(answer.signed["anthropic"]) == [
        {"type": "thinking", "thinking": "Hm\0", "signature": "abc"},
        blocks[1],
        {**blocks[2], "input": {"a": 1}},
    ]


@on_gemini
async def test_thoughts_are_not_asked_of_a_model_that_has_none(server, provider):
    refusal = gemini.failure(400, "INVALID_ARGUMENT", "Thinking is not supported by this model.")
    server.respond = lambda call: refusal if "thinkingConfig" in call.config else "Hi"
    for _ in range(2):
        assert (await streamed(provider))[1] == [Delta("Hi")]
    assert [call.status for call in server.calls] == [400, 200, 200]


@on_gemini
async def test_thoughts_are_no_part_of_a_whole_answer(server, provider):
    parts = [{"text": "Hm.", "thought": True}, {"text": "H"}, {"text": "i"}]
    server.respond = lambda call: Raw(200, gemini.response(parts, "stop"))
    assert (await provider.complete(ask())).text == "Hi"


@on_ollama
async def test_ollama_is_told_the_window_and_a_full_one_is_a_cut(server, connect):
    provider = connect(context_window=100)
    await provider.complete(ask("a" * 99))
    assert server.calls[0].body["options"]["num_ctx"] == 100
    with pytest.raises(ProviderError, match="cut the prompt") as raised:
        await provider.complete(ask("a" * 100))
    assert raised.value.fault is Fault.TOO_LONG


@on_ollama
async def test_ollama_gets_its_thinking_back_with_the_tools_results(server, provider):
    server.respond = saying(Thinking("Hm."), Reply(None, tool_calls=[Use("search", {})]))
    answer, _ = await streamed(provider)
    request = ask(tools=[SEARCH])
    request.messages += [answer.as_message(), tool_result(answer.tool_calls[0], "None.")]
    await provider.complete(request)
    assert server.calls[1].messages[1]["thinking"] == "Hm."
