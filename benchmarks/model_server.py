"""A loopback chat server that answers after a set delay, and costs as little as it can.

Run as `model_server.py [DELAY [SPREAD]]`, it prints its port. `GET /ledger` reports the calls since
it was last asked. For a prompt that starts with "Urgent", the answer is the time of its arrival.
"""

import asyncio
import hashlib
import math
import random
import subprocess
import sys
import time
import urllib.request
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import NormalDist

import orjson
import uvloop
from aiohttp import web

LIFETIME_SECONDS = 3600

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def answer_to(prompt: str) -> str:
    return hashlib.sha256(prompt.encode()).hexdigest()[:32]


def tail_delay(prompt: str, median: float) -> float:
    """Log-normal with sigma 1, and the same whoever sends the prompt, and whenever."""
    quantile = (int(answer_to(prompt)[:12], 16) + 0.5) / 16**12
    return median * math.exp(NormalDist().inv_cdf(quantile))


async def serve(delay: float = 0, spread: float = 0) -> None:
    arrivals: list[float] = []
    in_flight, most_in_flight, last_busy, median = 0, 0, 0.0, 0.0

    async def chat(request: web.Request) -> web.Response:
        nonlocal in_flight, most_in_flight, last_busy
        if not (messages := orjson.loads(await request.read())["messages"]):
            raise web.HTTPBadRequest  # Curator sends one such request, to learn the rate limits
        prompt = messages[-1]["content"]
        arrivals.append(time.monotonic())
        answer = str(arrivals[-1]) if prompt.startswith("Urgent") else answer_to(prompt)
        message = {"role": "assistant", "content": answer}
        if delay or median:
            seconds = tail_delay(prompt, median) if median else delay
            in_flight += 1
            most_in_flight = max(most_in_flight, in_flight)
            try:
                await asyncio.sleep(seconds + random.uniform(-spread, spread))
            finally:
                in_flight, last_busy = in_flight - 1, time.monotonic()
        usage = {"prompt_tokens": len(prompt), "completion_tokens": 32}
        reply = {
            "choices": [{"index": 0, "message": message, "finish_reason": "stop"}],
            "usage": usage | {"total_tokens": len(prompt) + 32},
        }
        return web.Response(body=orjson.dumps(reply), content_type="application/json")

    async def ledger(_: web.Request) -> web.Response:
        first, last = (arrivals[0], arrivals[-1]) if arrivals else (0, 0)
        report = {"calls": len(arrivals), "first": first, "seconds": last - first}
        report |= {"in_flight": in_flight, "most_in_flight": most_in_flight, "last_busy": last_busy}
        arrivals.clear()
        return web.json_response(report)

    async def tails(request: web.Request) -> web.Response:
        nonlocal median
        median = float(await request.text())
        return web.Response()

    app = web.Application(client_max_size=2**30)
    app.add_routes([web.post("/v1/chat/completions", chat), web.get("/ledger", ledger)])
    app.add_routes([web.post("/tails", tails)])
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


@contextmanager
def heavy_tails(address: str, median: float) -> Iterator[None]:
    """Meanwhile, each call takes its prompt's `tail_delay`."""
    _request(f"{address}/tails", str(median).encode())
    yield
    _request(f"{address}/tails", b"0")


def read_ledger(address: str) -> dict:
    return orjson.loads(_request(f"{address}/ledger"))


def _request(url: str, body: bytes | None = None) -> bytes:
    with _DIRECT.open(url, body) as response:
        return response.read()


if __name__ == "__main__":
    uvloop.run(serve(*map(float, sys.argv[1:])))
