"""A loopback chat server that answers at once, and costs as little as it can.

Run as a program, it prints its port. `GET /ledger` reports the calls since it was last asked.
"""

import asyncio
import hashlib
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager

import orjson
import uvloop
from aiohttp import web

LIFETIME_SECONDS = 3600


def answer_to(prompt: str) -> str:
    return hashlib.sha256(prompt.encode()).hexdigest()[:32]


async def serve() -> None:
    arrivals: list[float] = []

    async def chat(request: web.Request) -> web.Response:
        prompt = orjson.loads(await request.read())["messages"][-1]["content"]
        arrivals.append(time.monotonic())
        message = {"role": "assistant", "content": answer_to(prompt)}
        reply = {
            "choices": [{"index": 0, "message": message, "finish_reason": "stop"}],
            "usage": {"prompt_tokens": len(prompt), "completion_tokens": 32},
        }
        return web.Response(body=orjson.dumps(reply), content_type="application/json")

    async def ledger(_: web.Request) -> web.Response:
        report = {"calls": len(arrivals), "seconds": arrivals[-1] - arrivals[0] if arrivals else 0}
        arrivals.clear()
        return web.json_response(report)

    app = web.Application(client_max_size=2**30)
    app.add_routes([web.post("/v1/chat/completions", chat), web.get("/ledger", ledger)])
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0, backlog=8192).start()
    print(runner.addresses[0][1], flush=True)
    await asyncio.sleep(LIFETIME_SECONDS)


@contextmanager
def running() -> Iterator[str]:
    """Start the server in a process of its own, and yield its address."""
    with subprocess.Popen([sys.executable, __file__], stdout=subprocess.PIPE) as process:
        try:
            yield f"http://127.0.0.1:{int(process.stdout.readline())}"
        finally:
            process.terminate()


def read_ledger(address: str) -> dict:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"{address}/ledger") as response:
        return orjson.loads(response.read())


if __name__ == "__main__":
    uvloop.run(serve())
