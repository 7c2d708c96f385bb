"""Gemini's generateContent. A turn's first tool call has a signature, which must come back."""

import base64
import itertools
import json

from tests.model_server import Call, ModelServer, Raw, Reply, Thinking

SIGNATURE = b"\xfb\xff signed"
_REASONS = {
    "stop": "STOP",
    "tool_calls": "STOP",
    "length": "MAX_TOKENS",
    "content_filter": "SAFETY",
}


def failure(code, status, message, *details):
    error = {"code": code, "message": message, "status": status, "details": list(details)}
    return Raw(code, {"error": error})


def event(body):
    return b"data: %b\r\n\r\n" % json.dumps(body).encode()


def response(parts, reason=None, **fields):
    candidate = {"index": 0, "content": {"role": "model", "parts": parts}} if parts else {}
    if reason:
        candidate["finishReason"] = _REASONS.get(reason, reason)
    return {"candidates": [candidate], "modelVersion": "test", **fields}


class GeminiCall(Call):
    path = ""

    @property
    def model(self):
        return self.path.rpartition("/")[2].partition(":")[0]

    @property
    def streams(self):
        return self.path.endswith(":streamGenerateContent?alt=sse")

    @property
    def config(self):
        return self.body["generationConfig"]

    @property
    def messages(self):
        system = self.body.get("systemInstruction")
        messages = [{"role": "system", "content": _text(system)}] if system else []
        for turn in self.body["contents"]:
            if results := _named(turn, "functionResponse"):
                messages += [{"role": "tool", "content": r["response"]["output"]} for r in results]
            else:
                role = {"user": "user", "model": "assistant"}[turn["role"]]
                messages.append({"role": role, "content": _text(turn)})
        return messages

    @property
    def key(self):
        return self.headers["x-goog-api-key"]

    @property
    def output_cap(self):
        return self.config["maxOutputTokens"]

    @property
    def temperature(self):
        return self.config.get("temperature")

    @property
    def schema(self):
        is_json = self.config.get("responseMimeType") == "application/json"
        return self.config["responseJsonSchema"] if is_json else None

    @property
    def tools(self):
        # Google's JSON takes a field under either spelling, and the SDK uses both.
        return [
            {
                "name": tool["name"],
                "description": tool["description"],
                "parameters": tool.get("parametersJsonSchema") or tool["parameters_json_schema"],
            }
            for group in self.body.get("tools", ())
            for tool in group["functionDeclarations"]
        ]


class GeminiServer(ModelServer):
    base_path = ""
    route = "/v1beta/models/{method}"

    async def read_call(self, request):
        call = GeminiCall(await request.json(), request.headers)
        call.path = request.path_qs
        return call

    async def _answer(self, call):
        turns = call.body["contents"]
        for turn, following in itertools.pairwise(turns):
            if uses := [part for part in turn["parts"] if "functionCall" in part]:
                assert base64.urlsafe_b64decode(uses[0]["thoughtSignature"]) == SIGNATURE
                named = [(r["name"], r.get("id")) for r in _named(following, "functionResponse")]
                assert named == [(use["functionCall"]["name"], None) for use in uses]
        return await super()._answer(call)

    def too_long(self, call):
        return failure(
            400,
            "INVALID_ARGUMENT",
            f"The input token count ({call.input_tokens + call.output_cap}) exceeds the maximum "
            f"number of tokens allowed ({self.window}).",
        )

    def whole(self, call, reply):
        return Raw(200, _last(call, reply, reply.text or ""), reply.headers)

    async def events(self, call, pieces):
        text, ending = "", Reply(None)
        so_far = {"promptTokenCount": call.input_tokens}
        async for piece in pieces:
            if isinstance(piece, Raw):
                yield json.dumps(piece.body, indent=2).encode() + b"\n"
                return
            if isinstance(piece, Reply):
                text, ending = text + (piece.text or ""), piece
            elif not isinstance(piece, Thinking):
                text += piece
                yield event(response([{"text": piece}], usageMetadata=so_far))
            elif call.config.get("thinkingConfig"):
                yield event(response([{"text": piece.text, "thought": True}]))
        yield event(_last(call, ending, text))


def _text(content):
    return "".join(part.get("text", "") for part in content["parts"])


def _named(turn, name):
    return [part[name] for part in turn["parts"] if name in part]


def _last(call, reply, all_text):
    uses = [{"functionCall": {"name": u.name, "args": u.arguments}} for u in reply.tool_calls]
    if uses:
        uses[0]["thoughtSignature"] = base64.b64encode(SIGNATURE).decode()
    body = response(([{"text": reply.text}] if reply.text else []) + uses, reply.reason)
    if reply.reports_usage:
        written = len(all_text.encode())
        counts = {
            "promptTokenCount": call.input_tokens,
            "candidatesTokenCount": written - written // 2,
            "thoughtsTokenCount": written // 2,
        }
        body["usageMetadata"] = {name: count for name, count in counts.items() if count}
    return body
