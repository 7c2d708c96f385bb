"""OpenAI's and Anthropic's batch APIs on loopback, with a ledger of what was submitted.

Every reply that an SDK has a type for is validated against it. Results come in reverse order. A
token is a byte. `respond` takes a prompt, and gives a text, a `CutOff`, an `Errored` or `EXPIRED`.
"""

import json
import time
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime

from aiohttp import web
from anthropic.types import Message
from anthropic.types.messages import MessageBatch, MessageBatchIndividualResponse
from openai.types import Batch, FileObject
from openai.types.chat import ChatCompletion

from tests.loopback import LoopbackServer

EXPIRED, CANCELLED = object(), object()
ANTHROPIC_TYPES = {
    400: "invalid_request_error",
    401: "authentication_error",
    402: "billing_error",
    429: "rate_limit_error",
}


class CutOff(str):
    pass


@dataclass
class Errored:
    status: int
    message: str = "It went wrong."

    @property
    def body(self):
        """Both protocols can read it."""
        type = ANTHROPIC_TYPES.get(self.status, "api_error")
        return {"type": "error", "error": {"type": type, "message": self.message}}


@dataclass
class Submitted:
    id: str
    requests: dict
    metadata: dict | None = None
    created_at: float = field(default_factory=time.time)
    results: dict | None = None
    is_cancelled: bool = False
    found_no_room: bool = False


def echo(prompt):
    return f"Answer\u2028to {prompt}"  # a line break to `splitlines`, but not in JSON Lines


def prompt_of(body):
    return body["messages"][-1]["content"]


class BatchServer(LoopbackServer):
    def __init__(self):
        self.respond = echo
        self.holds = False
        """While true, batches stay pending."""
        self.room = None
        """How many requests one batch may have."""
        self.mishap = lambda _: None
        """Given the name of a request's stage, it may return an `Errored`, or an awaitable."""
        self.batches = {}
        self.direct = []
        self.stages = Counter()
        self.tokens = Counter()
        """Billed for batches."""
        self._files = {}
        self._mistakes = []

    @property
    def bodies(self):
        taken = [batch for batch in list(self.batches.values()) if not batch.found_no_room]
        return [body for batch in taken for body in batch.requests.values()]

    @property
    def prompts(self):
        return Counter(map(prompt_of, self.bodies))

    async def _start(self):
        @web.middleware
        async def note_mistakes(request, handler):
            try:
                return await handler(request)
            except (web.HTTPException, ConnectionError):
                raise
            except Exception as mistake:
                self._mistakes.append(mistake)
                raise

        app = web.Application(client_max_size=2**30, middlewares=[note_mistakes])
        for root in ("/v1/batches", "/v1/messages/batches"):
            app.router.add_post(root, self._create)
            app.router.add_get(root, self._list)
            app.router.add_get(root + "/{id}", self._retrieve)
            app.router.add_post(root + "/{id}/cancel", self._cancel)
        app.router.add_get("/v1/messages/batches/{id}/results", self._anthropic_results)
        app.router.add_post("/v1/files", self._upload)
        app.router.add_get("/v1/files/{id}.{kind}/content", self._openai_results)
        app.router.add_post("/v1/chat/completions", self._answer_directly)
        self._runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.05)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.url = f"http://127.0.0.1:{self._runner.addresses[0][1]}/v1"

    async def _reach(self, stage):
        self.stages[stage] += 1
        mishap = self.mishap(stage)
        if isinstance(mishap, Errored):
            refusal = web.HTTPBadRequest(text=json.dumps(mishap.body))
            refusal.set_status(mishap.status)
            raise refusal
        if mishap:
            await mishap

    async def _answer_directly(self, request):
        body = await request.json()
        self.direct.append(prompt_of(body))
        return web.json_response(_completion(body, echo(prompt_of(body))))

    async def _upload(self, request):
        form = await request.post()
        await self._reach("upload")
        id = f"file-{len(self._files)}"
        with form["file"].file as file:
            content = self._files[id] = file.read()
        about = {"id": id, "bytes": len(content), "created_at": 0, "filename": "requests.jsonl"}
        about |= {"object": "file", "purpose": form["purpose"], "status": "processed"}
        return web.json_response(_valid(FileObject, about))

    async def _create(self, request):
        assert request.content_type == "application/json"
        order = await request.json()
        await self._reach("create")
        if _is_anthropic(request):
            lines, field = order["requests"], "params"
        else:
            lines = [json.loads(line) for line in self._files[order["input_file_id"]].splitlines()]
            field = "body"
            assert {(line["method"], line["url"]) for line in lines} == {
                ("POST", order["endpoint"])
            }
        requests = {line["custom_id"]: line[field] for line in lines}
        assert len(requests) == len(lines) and all(len(id) <= 64 for id in requests)
        batch = Submitted(f"batch_{len(self.batches)}", requests, order.get("metadata"))
        batch.found_no_room = self.room is not None and len(requests) > self.room
        if batch.found_no_room and _is_anthropic(request):
            return web.json_response(Errored(429, "The queue is full.").body, status=429)
        self.batches[batch.id] = batch
        await self._reach("confirm")
        return web.json_response(self._describe(request, batch))

    async def _list(self, request):
        await self._reach("list")
        data = [
            self._describe(request, self._worked_on(b)) for b in reversed(self.batches.values())
        ]
        ends = {"first_id": data[0]["id"], "last_id": data[-1]["id"]} if data else {}
        return web.json_response({"object": "list", "data": data, "has_more": False, **ends})

    async def _retrieve(self, request):
        await self._reach("poll")
        batch = self._worked_on(self.batches[request.match_info["id"]])
        return web.json_response(self._describe(request, batch))

    async def _cancel(self, request):
        await self._reach("cancel")
        batch = self.batches[request.match_info["id"]]
        (first, body), *others = batch.requests.items()
        batch.results = {first: self._result(body), **{id: CANCELLED for id, _ in others}}
        batch.is_cancelled = True
        return web.json_response(self._describe(request, batch))

    async def _openai_results(self, request):
        batch, kind = self.batches[request.match_info["id"]], request.match_info["kind"]
        wanted = {id: r for id, r in batch.results.items() if _file_for(r) == kind}
        return await self._download(_openai_line, batch, wanted)

    async def _anthropic_results(self, request):
        batch = self.batches[request.match_info["id"]]
        return await self._download(_anthropic_line, batch, batch.results)

    async def _download(self, write_line, batch, results):
        await self._reach("download")
        lines = [write_line(id, batch.requests[id], results[id]) for id in reversed(results)]
        return web.Response(text="\n".join(json.dumps(x, ensure_ascii=False) for x in lines))

    def _worked_on(self, batch):
        if batch.results is None and not self.holds and not batch.found_no_room:
            batch.results = {id: self._result(body) for id, body in batch.requests.items()}
        return batch

    def _result(self, body):
        result = self.respond(prompt_of(body))
        if isinstance(result, str):
            self.tokens.update(_usage(body, result))
        return result

    def _describe(self, request, batch):
        return _anthropic_batch(batch) if _is_anthropic(request) else _openai_batch(batch)


def _is_anthropic(request):
    return request.path.startswith("/v1/messages")


def _valid(type, body):
    type.model_validate(body)
    return body


def _usage(body, text):
    read = sum(len(message["content"].encode()) for message in body["messages"])
    return {"input": read, "output": len(text.encode())}


def _file_for(result):
    return "output" if isinstance(result, str) else "error"


def _openai_batch(batch):
    about = {"id": batch.id, "object": "batch", "created_at": int(batch.created_at)}
    about |= {"endpoint": "/v1/chat/completions", "completion_window": "24h"}
    about |= {"input_file_id": "file-0", "metadata": batch.metadata, "status": "in_progress"}
    if batch.found_no_room:
        cause = {"code": "token_limit_exceeded", "message": "Enqueued token limit reached for m."}
        about |= {"status": "failed", "errors": {"object": "list", "data": [cause]}}
    elif batch.results:
        results = batch.results.values()
        ending = "expired" if EXPIRED in results else "completed"
        about["status"] = "cancelled" if batch.is_cancelled else ending
        about |= {f"{kind}_file_id": f"{batch.id}.{kind}" for kind in map(_file_for, results)}
    return _valid(Batch, about)


def _openai_line(id, body, result):
    line = {"id": "batch_req_1", "custom_id": id, "response": None, "error": None}
    if isinstance(result, str):
        return line | {"response": {"status_code": 200, "body": _completion(body, result)}}
    if isinstance(result, Errored):
        return line | {"response": {"status_code": result.status, "body": result.body}}
    code = "batch_expired" if result is EXPIRED else "batch_cancelled"
    return line | {"error": {"code": code, "message": "This request was not executed."}}


def _completion(body, text):
    read, written = _usage(body, text).values()
    usage = {"prompt_tokens": read, "completion_tokens": written, "total_tokens": read + written}
    choice = {"index": 0, "message": {"role": "assistant", "content": text}}
    choice["finish_reason"] = "length" if isinstance(text, CutOff) else "stop"
    about = {"id": "chatcmpl-1", "object": "chat.completion", "created": 0, "model": body["model"]}
    return _valid(ChatCompletion, {**about, "choices": [choice], "usage": usage})


def _anthropic_batch(batch):
    counts = dict.fromkeys(("processing", "succeeded", "errored", "canceled", "expired"), 0)
    counts |= Counter(map(_kind, (batch.results or dict.fromkeys(batch.requests)).values()))
    created_at = datetime.fromtimestamp(batch.created_at, UTC).isoformat()
    about = {"id": batch.id, "type": "message_batch", "request_counts": counts}
    about |= {"created_at": created_at, "expires_at": created_at}
    about["processing_status"] = "ended" if batch.results else "in_progress"
    return _valid(MessageBatch, about)


def _kind(result):
    if isinstance(result, str | Errored):
        return "succeeded" if isinstance(result, str) else "errored"
    return {None: "processing", EXPIRED: "expired", CANCELLED: "canceled"}[result]


def _anthropic_line(id, body, result):
    outcome = {"type": _kind(result)}
    if isinstance(result, Errored):
        outcome["error"] = result.body
    elif isinstance(result, str):
        message = {"id": "msg_1", "type": "message", "role": "assistant", "model": body["model"]}
        message["content"] = [{"type": "text", "text": result}]
        message["stop_reason"] = "max_tokens" if isinstance(result, CutOff) else "end_turn"
        message["usage"] = {f"{side}_tokens": n for side, n in _usage(body, result).items()}
        outcome["message"] = _valid(Message, message)
    return _valid(MessageBatchIndividualResponse, {"custom_id": id, "result": outcome})
