"""The model client of every peer that brings none, so that only orchestration differs."""

from functools import cache

import aiohttp
import orjson

from peers.protocol import SERVER


@cache
def _session() -> aiohttp.ClientSession:
    connector = aiohttp.TCPConnector(limit=0)
    return aiohttp.ClientSession(connector=connector, headers={"Content-Type": "application/json"})


async def ask(prompt: str) -> str:
    body = orjson.dumps({"model": "bench", "messages": [{"role": "user", "content": prompt}]})
    async with _session().post(f"{SERVER}/v1/chat/completions", data=body) as response:
        reply = orjson.loads(await response.read())
    return reply["choices"][0]["message"]["content"]


async def close() -> None:
    await _session().close()
