"""A loopback chat server that answers after a set delay, and costs as little as it can.

Run as a program, it prints its port. `GET /ledger` reports the calls since it was last asked. For
a prompt that starts with "Urgent", the answer is the time at which it arrived.
"""

import asyncio
import hashlib
import random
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


async def serve(delay: float, spread: float) -> None:
    arrivals: list[float] = []
    in_flight, last_busy = 0, 0.0

    async def chat(request: web.Request) -> web.Response:
        nonlocal in_flight, last_busy
        prompt = orjson.loads(await request.read())["messages"][-1]["content"]
        arrivals.append(time.monotonic())
        answer = str(arrivals[-1]) if prompt.startswith("Urgent") else answer_to(prompt)
        message = {"role": "assistant", "content": answer}
        if delay:
            in_flight += 1
            try:
                await asyncio.sleep(delay + random.uniform(-spread, spread))
            finally:
                in_flight, last_busy = in_flight - 1, time.monotonic()
        reply = {
            "choices": [{"index": 0, "message": message, "finish_reason": "stop"}],
            "usage": {"prompt_tokens": len(prompt), "completion_tokens": 32},
        }
        return web.Response(body=orjson.dumps(reply), content_type="application/json")

    async def ledger(_: web.Request) -> web.Response:
        report = {"calls": len(arrivals), "seconds": arrivals[-1] - arrivals[0] if arrivals else 0}
        arrivals.clear()
        return web.json_response(report | {"in_flight": in_flight, "last_busy": last_busy})

    app = web.Application(client_max_size=2**30)
    app.add_routes([web.post("/v1/chat/completions", chat), web.get("/ledger", ledger)])
    runner = web.AppRunner(app, access_log=None, handler_cancellation=True)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0, backlog=8192).start()
    print(runner.addresses[0][1], flush=True)
    await asyncio.sleep(LIFETIME_SECONDS)


@contextmanager
def running(delay: float = 0, spread: float = 0) -> Iterator[str]:
    """Start the server in a process of its own, and yield its address."""
    with subprocess.Popen(
        [sys.executable, __file__, str(delay), str(spread)], stdout=subprocess.PIPE
    ) as process:
        try:
            yield f"http://127.0.0.1:{int(process.stdout.readline())}"
        finally:
            process.terminate()


def read_ledger(address: str) -> dict:
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"{address}/ledger") as response:
        return orjson.loads(response.read())


if __name__ == "__main__":
    uvloop.run(serve(*map(float, sys.argv[1:])))
