"""Ways to ask, and to answer, that the adapters' tests share."""

import asyncio

from fanfold.providers.chat import ChatRequest
from tests.model_server import Raw

KEY = "sk-proj-Zq81mXv0TbN4wLr7Ye2K"
CLOSED = {
    "type": "object",
    "properties": {"tag_names": {"type": "array", "items": {"type": "string"}}},
    "required": ["tag_names"],
    "additionalProperties": False,
}
SEARCH = {"name": "search", "description": "Finds documents.", "parameters": CLOSED}
CUT, SILENCE = "cut the connection", "say no more"


def ask(prompt="Hello", **options):
    return ChatRequest([{"role": "user", "content": prompt}], 20, **options)


def saying(*pieces):
    async def respond(call):
        for piece in pieces:
            if piece is CUT:
                raise ConnectionError
            if piece is SILENCE:
                await asyncio.Event().wait()
            yield piece

    return respond


def sending(*pieces, headers=None):
    return lambda call: Raw(200, saying(*pieces)(call), headers)


async def streamed(provider):
    deltas = []
    answer = await provider.complete(ask(), deltas.append)
    assert "".join(delta.text for delta in deltas if not delta.is_thinking) == answer.text
    return answer, deltas
