"""A loopback chat server that enforces a rate, with a bucket that holds one second's worth.

Run as a program with its rules as JSON, it prints its port. `GET /ledger` reports the calls.
"""

import asyncio
import random
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import orjson
import uvloop
from aiohttp import web

LIFETIME_SECONDS = 3600


class Rules(NamedTuple):
    meter: str
    """Either "requests" or "tokens": those of the prompt and of the answer."""
    per_minute: int
    states_limit: bool = False
    asks_to_wait: bool = False


async def serve(rules: Rules) -> None:
    rate = rules.per_minute / 60
    level, filled_at = rate, time.monotonic()
    accepted: list[tuple[float, int]] = []
    refused = 0
    headers = {f"x-ratelimit-limit-{rules.meter}": str(rules.per_minute)}
    headers = headers if rules.states_limit else {}

    async def chat(request: web.Request) -> web.Response:
        nonlocal level, filled_at, refused
        read = len(orjson.loads(await request.read())["messages"][-1]["content"])
        written = random.randint(10, 60)
        amount = 1 if rules.meter == "requests" else read + written
        now = time.monotonic()
        level, filled_at = min(rate, level + (now - filled_at) * rate), now
        if amount > level:
            refused += 1
            wait = {"Retry-After": "1"} if rules.asks_to_wait else {}
            error = {"error": {"message": "Too many requests."}}
            return web.json_response(error, status=429, headers=headers | wait)
        level -= amount
        accepted.append((now, amount))
        await asyncio.sleep(random.uniform(0.1, 0.5))
        message = {"role": "assistant", "content": "x" * written}
        reply = {
            "choices": [{"index": 0, "message": message, "finish_reason": "stop"}],
            "usage": {"prompt_tokens": read, "completion_tokens": written},
        }
        return web.json_response(reply, headers=headers)

    async def ledger(_: web.Request) -> web.Response:
        seconds = accepted[-1][0] - accepted[0][0]
        used = sum(amount for _, amount in accepted) / (rate * seconds)
        return web.json_response({"accepted": len(accepted), "refused": refused, "used": used})

    app = web.Application()
    app.add_routes([web.post("/v1/chat/completions", chat), web.get("/ledger", ledger)])
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0, backlog=1024).start()
    print(runner.addresses[0][1], flush=True)
    await asyncio.sleep(LIFETIME_SECONDS)


@contextmanager
def running(rules: Rules) -> Iterator[str]:
    """Start the server in a process of its own, and yield its address."""
    command = [sys.executable, __file__, orjson.dumps(rules._asdict())]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        try:
            yield f"http://127.0.0.1:{int(process.stdout.readline())}"
        finally:
            process.terminate()


if __name__ == "__main__":
    uvloop.run(serve(Rules(**orjson.loads(sys.argv[1]))))
