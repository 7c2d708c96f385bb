"""An OpenAI-compatible server on loopback, which keeps a ledger of the calls it gets.

    with ModelServer() as server:
        server.respond = lambda call: failure(400, "No.") if "bad" in call.prompt else "Fine."
        ...  # use server.url as a model's base_url
        assert len(server.calls) == 3

`respond` runs in the server's own event loop: one that waits must be async, or it holds up all
other calls. A token is a byte of UTF-8, as with `tokenizer = "bytes"`.

A call that asks for a stream gets one. To choose its pieces and their timing, make `respond` an
async generator of strings; a call that does not stream gets them joined. It may also yield
`Thinking`, and as its last piece a `Reply` or a `failure`, to end otherwise than with "stop".

To call tools, return `Reply(None, tool_calls=[Use("search", {"query": "cats"})])`. `Reply.headers`
are added to the response; a generator's can only come from `server.headers`, which all get.
"""

import hashlib
import inspect
import json
import time
import uuid
from collections.abc import AsyncIterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from aiohttp import web

from tests.loopback import LoopbackServer

DONE = b"data: [DONE]\n\n"
_CHUNK = {"id": "chatcmpl-test", "object": "chat.completion.chunk", "created": 0, "model": "test"}


@dataclass
class Call:
    body: dict
    headers: Mapping[str, str]
    started: float = field(default_factory=time.monotonic)
    finished: float | None = None
    status: int | None = None
    """None while the call is in flight, and for good if the client hung up."""

    @property
    def model(self):
        return self.body["model"]

    @property
    def messages(self):
        return self.body["messages"]

    @property
    def prompt(self):
        return [m["content"] for m in self.messages if m["role"] == "user"][-1]

    @property
    def streams(self):
        return bool(self.body.get("stream"))

    @property
    def input_tokens(self):
        return sum(_tokens(message["content"] or "") for message in self.messages)

    @property
    def key(self):
        return self.headers.get("Authorization", "").removeprefix("Bearer ")

    @property
    def temperature(self):
        return self.body.get("temperature")

    @property
    def schema(self):
        return self.body.get("response_format", {}).get("json_schema", {}).get("schema")

    @property
    def tools(self):
        return [tool["function"] for tool in self.body.get("tools", ())]

    @property
    def tool_results(self):
        return [m["content"] for m in self.messages if m["role"] == "tool"]

    @property
    def output_cap(self):
        return self.body.get("max_completion_tokens") or self.body.get("max_tokens") or 0


@dataclass
class Reply:
    text: str | None
    finish_reason: str | None = "stop"
    refusal: str | None = None
    reports_usage: bool = True
    tool_calls: Sequence["Use"] = ()
    headers: dict | None = None

    @property
    def reason(self):
        uses_tools = self.tool_calls and self.finish_reason == "stop"
        return "tool_calls" if uses_tools else self.finish_reason


@dataclass
class Use:
    """A call of a tool. Arguments that are a string are sent as they are."""

    name: str
    arguments: dict | str
    id: str = field(default_factory=lambda: f"call_{uuid.uuid4().hex[:12]}")

    @property
    def text(self):
        return self.arguments if isinstance(self.arguments, str) else json.dumps(self.arguments)


@dataclass
class Thinking:
    text: str


@dataclass
class Raw:
    """A response just as given. A body that is not bytes is sent as JSON.

    One that is an async iterator of bytes is sent as an event stream, a piece at a time. If it
    raises `ConnectionError`, the connection is cut.
    """

    status: int
    body: object
    headers: dict | None = None


def failure(status, message, *, code=None, type="invalid_request_error", headers=None):
    error = {"message": message, "type": type, "param": None, "code": code}
    return Raw(status, {"error": error}, headers)


def digest(call):
    """The default answer: the same for the same model and prompt, and otherwise different."""
    return hashlib.sha256(json.dumps([call.model, call.prompt]).encode()).hexdigest()[:12]


class ModelServer(LoopbackServer):
    base_path = "/v1"
    route = "/chat/completions"

    def __init__(self, respond=digest, window=None):
        self.respond = respond
        self.window = window
        self.headers = {}
        self.calls = []
        self.in_flight = 0
        self.peak_concurrency = 0
        self._mistakes = []

    def reset(self):
        """Empty the ledger. `respond` and `window` stay."""
        self.calls = []
        self.peak_concurrency = self.in_flight

    async def _start(self):
        app = web.Application(client_max_size=2**30)
        app.router.add_post(self.base_path + self.route, self._handle)
        self._runner = web.AppRunner(
            app, access_log=None, handler_cancellation=True, shutdown_timeout=0.05
        )
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0, backlog=4096).start()
        self.url = f"http://127.0.0.1:{self._runner.addresses[0][1]}{self.base_path}"

    async def _handle(self, request):
        call = await self.read_call(request)
        self.calls.append(call)
        self.in_flight += 1
        self.peak_concurrency = max(self.peak_concurrency, self.in_flight)
        try:
            raw = await self._answer(call)
            raw = replace(raw, headers=self.headers | (raw.headers or {}))
            if isinstance(raw.body, AsyncIterator):
                return await _send_in_pieces(request, call, raw)
            body = raw.body if isinstance(raw.body, bytes) else json.dumps(raw.body).encode()
            call.status = raw.status
        except Exception as mistake:
            # The client would take the 500 for an outage, and hide a broken test by retrying.
            self._mistakes.append(mistake)
            raise
        finally:
            call.finished = time.monotonic()
            self.in_flight -= 1
        return web.Response(
            status=raw.status, body=body, headers=raw.headers, content_type="application/json"
        )

    async def _answer(self, call):
        if self.window is not None and call.input_tokens + call.output_cap > self.window:
            return self.too_long(call)
        answer = self.respond(call)
        if inspect.isawaitable(answer):
            answer = await answer
        if isinstance(answer, str):
            answer = Reply(answer)
        if call.streams and isinstance(answer, Reply):
            return Raw(200, self.events(call, _alone(answer)), answer.headers)
        if call.streams and not isinstance(answer, Raw):
            return Raw(200, self.events(call, answer))
        if isinstance(answer, AsyncIterator):
            answer = await _joined(answer)
        return answer if isinstance(answer, Raw) else self.whole(call, answer)

    # The servers of the other protocols, in tests/providers/servers, replace these four.

    async def read_call(self, request):
        return Call(await request.json(), request.headers)

    def whole(self, call, reply):
        return _completion(call, reply)

    def events(self, call, pieces):
        return _events(call, pieces)

    def too_long(self, call):
        return _too_long(call, self.window)


async def _send_in_pieces(request, call, raw):
    headers = {"Content-Type": "text/event-stream", **(raw.headers or {})}
    response = web.StreamResponse(status=raw.status, headers=headers)
    try:
        await response.prepare(request)
        async for piece in raw.body:
            await response.write(piece)
        call.status = raw.status
    except ConnectionError:
        if request.transport is not None:
            request.transport.close()
    return response


async def _alone(piece):
    yield piece


async def _joined(pieces):
    text = ""
    async for piece in pieces:
        if isinstance(piece, Raw):
            return piece
        if isinstance(piece, Reply):
            return replace(piece, text=text + (piece.text or ""))
        if isinstance(piece, str):
            text += piece
    return Reply(text)


async def _events(call, pieces):
    text, ending = "", Reply(None)
    yield chunk(role="assistant", content="")
    async for piece in pieces:
        if isinstance(piece, Raw):
            yield event(piece.body)
            return
        if isinstance(piece, Thinking):
            yield chunk(reasoning=piece.text)
        elif isinstance(piece, Reply):
            text, ending = text + (piece.text or ""), piece
            yield chunk(content=piece.text, refusal=piece.refusal)
        else:
            text += piece
            yield chunk(content=piece)
    for index, use in enumerate(ending.tool_calls):
        yield chunk(tool_calls=[{"index": index, **_tool_call(use, "")}])
        for half in (use.text[:5], use.text[5:]):
            yield chunk(tool_calls=[{"index": index, "function": {"arguments": half}}])
    yield chunk(finish_reason=ending.reason)
    if ending.reports_usage and call.body.get("stream_options", {}).get("include_usage"):
        yield event({**_CHUNK, "choices": [], "usage": _usage(call, text)})
    yield DONE


def event(body):
    return b"data: %b\n\n" % json.dumps(body).encode()


def chunk(finish_reason=None, **delta):
    choice = {"index": 0, "delta": delta, "finish_reason": finish_reason}
    return event({**_CHUNK, "choices": [choice], "usage": None})


def _tokens(text):
    return len(text.encode(errors="surrogatepass"))


def _too_long(call, window):
    return failure(
        400,
        f"This model's maximum context length is {window} tokens. However, your messages "
        f"resulted in {call.input_tokens + call.output_cap} tokens. Please reduce the length of "
        "the messages.",
        code="context_length_exceeded",
    )


def _completion(call, reply):
    message = {"role": "assistant", "content": reply.text, "refusal": reply.refusal}
    if reply.tool_calls:
        message["tool_calls"] = [_tool_call(use, use.text) for use in reply.tool_calls]
    body = {
        "id": "chatcmpl-test",
        "object": "chat.completion",
        "created": int(time.time()),
        "model": call.model,
        "choices": [{"index": 0, "message": message, "finish_reason": reply.reason}],
    }
    if reply.reports_usage:
        body["usage"] = _usage(call, reply.text or "")
    return Raw(200, body, reply.headers)


def _tool_call(use, arguments):
    function = {"name": use.name, "arguments": arguments}
    return {"id": use.id, "type": "function", "function": function}


def _usage(call, text):
    read, written = call.input_tokens, _tokens(text)
    return {"prompt_tokens": read, "completion_tokens": written, "total_tokens": read + written}
