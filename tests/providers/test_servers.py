"""The test servers say what the real ones do, as far as the vendors' own types can tell."""

import json

import anthropic.types
import google.genai.types
import openai.types.chat
import pytest
from pydantic import BaseModel, TypeAdapter

from tests.model_server import Reply, Thinking, Use
from tests.providers.calls import ask, saying
from tests.providers.servers import anthropic as anthropic_server

TYPES = {
    "openai": (openai.types.chat.ChatCompletion, openai.types.chat.ChatCompletionChunk),
    "anthropic": (anthropic.types.Message, anthropic.types.RawMessageStreamEvent),
    "gemini": (google.genai.types.GenerateContentResponse,) * 2,
}
REPLIES = [
    Reply("Hi"),
    Reply(None, "length"),
    Reply("Hi", "content_filter"),
    Reply("Hi", tool_calls=[Use("search", {"query": "cats"}), Use("list", {})]),
]


def unknown_fields(value):
    if isinstance(value, list):
        return {name for item in value for name in unknown_fields(item)}
    if not isinstance(value, BaseModel):
        return set()
    return set(value.model_extra or ()) | unknown_fields(list(vars(value).values()))


@pytest.mark.filterwarnings("error")  # Google's types only warn of an unknown finish reason
@pytest.mark.parametrize("protocol", TYPES)
async def test_replies_validate_against_the_sdks_types(protocol, server, provider):
    await provider.complete(ask(), lambda delta: None)
    (call,) = server.calls
    whole, event = map(TypeAdapter, TYPES[protocol])
    for reply in REPLIES:
        parsed = [whole.validate_json(json.dumps(server.whole(call, reply).body))]
        pieces = saying(Thinking("Hm."), "Oh. ", reply)(call)
        stream = b"".join([part async for part in server.events(call, pieces)])
        for line in stream.splitlines():
            data = line.removeprefix(b"data: ")
            if data.startswith(b"{") and json.loads(data) != {"type": "ping"}:
                parsed.append(event.validate_json(data))
        assert len(parsed) > 3
        assert unknown_fields(parsed) <= {"reasoning"}  # which other servers add to OpenAI's


def test_anthropics_errors_validate_too():
    body = anthropic_server.failure(529, "overloaded_error", "Overloaded").body
    assert anthropic.types.ErrorResponse.model_validate(body).error.type == "overloaded_error"
