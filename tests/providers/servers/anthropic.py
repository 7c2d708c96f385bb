"""Anthropic's Messages API. A turn of tool calls begins with thinking, which must come back."""

import itertools
import json

from tests.model_server import Call, ModelServer, Raw, Reply, Thinking

SIGNED = {"type": "thinking", "thinking": "", "signature": "c2lnbmVk"}
CACHED_TOKENS = 1
_REASONS = {
    "stop": "end_turn",
    "tool_calls": "tool_use",
    "length": "max_tokens",
    "content_filter": "refusal",
}


def failure(status, type, message, headers=None, **more):
    error = {"type": type, "message": message, **more}
    return Raw(status, {"type": "error", "error": error, "request_id": "req_1"}, headers)


def event(type, **fields):
    return f"event: {type}\ndata: {json.dumps({'type': type, **fields})}\n\n".encode()


class AnthropicCall(Call):
    @property
    def messages(self):
        system = self.body.get("system")
        messages = [{"role": "system", "content": system}] if system else []
        for turn in self.body["messages"]:
            if isinstance(turn["content"], str):
                messages.append(turn)
            elif turn["role"] == "user":
                messages += [{"role": "tool", "content": b["content"]} for b in turn["content"]]
            else:
                text = "".join(block.get("text", "") for block in turn["content"])
                messages.append({"role": "assistant", "content": text})
        return messages

    @property
    def key(self):
        return self.headers.get("x-api-key") or super().key

    @property
    def schema(self):
        return self.body.get("output_config", {}).get("format", {}).get("schema")

    @property
    def tools(self):
        return [
            {"name": t["name"], "description": t["description"], "parameters": t["input_schema"]}
            for t in self.body.get("tools", ())
        ]


class AnthropicServer(ModelServer):
    base_path = ""
    route = "/v1/messages"

    async def read_call(self, request):
        return AnthropicCall(await request.json(), request.headers)

    async def _answer(self, call):
        assert call.headers["anthropic-version"] == "2023-06-01"
        assert call.headers["Content-Type"] == "application/json"
        turns = call.body["messages"]
        assert {turn["role"] for turn in turns} <= {"user", "assistant"}
        for turn, following in itertools.pairwise(turns):
            if turn["role"] == "assistant" and isinstance(turn["content"], list):
                assert turn["content"][0] == SIGNED
                uses = [block for block in turn["content"] if block["type"] == "tool_use"]
                assert all(isinstance(use["input"], dict) for use in uses)
                assert [b["tool_use_id"] for b in following["content"]] == [u["id"] for u in uses]
        return await super()._answer(call)

    def too_long(self, call):
        tokens = call.input_tokens + call.output_cap
        message = f"prompt is too long: {tokens} tokens > {self.window} maximum"
        return failure(400, "invalid_request_error", message)

    def whole(self, call, reply):
        content = [SIGNED] if reply.tool_calls else []
        content += [{"type": "text", "text": reply.text}] if reply.text else []
        content += [_use(use, use.arguments) for use in reply.tool_calls]
        body = _message(call, content, _size(reply.text or ""))
        body["stop_reason"] = _REASONS.get(reply.reason, reply.reason)
        if not reply.reports_usage:
            del body["usage"]
        return Raw(200, body, reply.headers)

    async def events(self, call, pieces):
        blocks, text, ending = _Blocks(), "", Reply(None)
        yield event("message_start", message=_message(call, [], 1)) + event("ping")
        async for piece in pieces:
            if isinstance(piece, Raw):
                yield event("error", error=piece.body["error"])
                return
            if isinstance(piece, Thinking):
                yield blocks.add({**SIGNED, "signature": ""}, "thinking_delta", thinking=piece.text)
                continue
            if isinstance(piece, Reply):
                piece, ending = piece.text or "", piece
            if ending.tool_calls:
                start = {**SIGNED, "signature": ""}
                yield blocks.add(start, "signature_delta", signature=SIGNED["signature"])
            if piece:
                text += piece
                yield blocks.add({"type": "text", "text": ""}, "text_delta", text=piece)
        for use in ending.tool_calls:
            for half in (use.text[:5], use.text[5:]) if use.arguments else ("",):
                yield blocks.add(_use(use, {}), "input_json_delta", partial_json=half)
        yield blocks.stop()
        if ending.reason:
            delta = {"stop_reason": _REASONS.get(ending.reason, ending.reason)}
            usage = {"input_tokens": None, "output_tokens": _size(text)}
            yield event("message_delta", delta=delta, usage=usage if ending.reports_usage else {})
            yield event("message_stop")


class _Blocks:
    def __init__(self):
        self._index, self._open = -1, None

    def add(self, block, type, **delta):
        events = b""
        if block != self._open:
            events = self.stop()
            self._index, self._open = self._index + 1, block
            events += event("content_block_start", index=self._index, content_block=block)
        delta = {"type": type, **delta}
        return events + event("content_block_delta", index=self._index, delta=delta)

    def stop(self):
        return event("content_block_stop", index=self._index) if self._open else event("ping")


def _size(text):
    return len(text.encode())


def _use(use, input):
    return {"type": "tool_use", "id": use.id, "name": use.name, "input": input}


def _message(call, content, written):
    usage = {
        "input_tokens": call.input_tokens - CACHED_TOKENS,
        "cache_read_input_tokens": CACHED_TOKENS,
        "cache_creation_input_tokens": None,
        "output_tokens": written,
    }
    return {
        "id": "msg_test",
        "type": "message",
        "role": "assistant",
        "model": call.model,
        "content": content,
        "stop_reason": None,
        "usage": usage,
    }
