"""Ollama's /api/chat. Like Ollama, it cuts a long prompt unless it is told not to."""

import json
from dataclasses import replace

from tests.model_server import Call, ModelServer, Raw, Reply, Thinking


def failure(status, message):
    return Raw(status, {"error": message})


def line(body):
    return json.dumps(body).encode() + b"\n"


class OllamaCall(Call):
    @property
    def streams(self):
        return self.body.get("stream", True)

    @property
    def output_cap(self):
        return self.body["options"]["num_predict"]

    @property
    def temperature(self):
        return self.body["options"].get("temperature")

    @property
    def schema(self):
        return self.body.get("format")


class OllamaServer(ModelServer):
    base_path = ""
    route = "/api/chat"

    async def read_call(self, request):
        return OllamaCall(await request.json(), request.headers)

    async def _answer(self, call):
        uses = [use["function"] for m in call.messages for use in m.get("tool_calls", ())]
        assert all(isinstance(use["arguments"], dict) for use in uses)
        named = [m["tool_name"] for m in call.messages if m["role"] == "tool"]
        assert named == [use["name"] for use in uses]
        raw = await super()._answer(call)
        if call.streams and raw.status == 200:
            return replace(
                raw, headers={"Content-Type": "application/x-ndjson"} | (raw.headers or {})
            )
        return raw

    def too_long(self, call):
        if call.body.get("truncate", True) or call.body.get("shift", True):
            return self.whole(call, Reply("An answer to half of the prompt."))
        return failure(
            400, "the prompt is longer than the context length currently available to the model"
        )

    def whole(self, call, reply):
        body = _part(call, content=reply.text or "", **_uses(reply))
        return Raw(200, body | _ending(call, reply, reply.text or ""), reply.headers)

    async def events(self, call, pieces):
        text, ending = "", Reply(None)
        async for piece in pieces:
            if isinstance(piece, Raw):
                yield line(piece.body)
                return
            if isinstance(piece, Thinking):
                yield line(_part(call, content="", thinking=piece.text))
                continue
            if isinstance(piece, Reply):
                piece, ending = piece.text or "", piece
            text += piece
            yield line(_part(call, content=piece, **_uses(ending)))
        yield line(_part(call, content="") | _ending(call, ending, text))


def _part(call, **message):
    return {
        "model": call.model,
        "created_at": "2026-01-01T00:00:00Z",
        "message": {"role": "assistant", **message},
        "done": False,
    }


def _uses(reply):
    uses = [{"function": {"name": u.name, "arguments": u.arguments}} for u in reply.tool_calls]
    return {"tool_calls": uses} if uses else {}


def _ending(call, reply, text):
    if not reply.finish_reason:
        return {}
    counts = {"prompt_eval_count": call.input_tokens, "eval_count": len(text.encode())}
    ending = {"done": True, "done_reason": reply.finish_reason}
    return ending | counts if reply.reports_usage else ending
