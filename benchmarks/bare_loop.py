"""The yardstick: the workload as a plain aiohttp loop that stores nothing.

Usage: bare_loop.py SERVER DOCUMENTS. It prints the final answer.
"""

import asyncio
import sys
from pathlib import Path

import aiohttp
import orjson
import uvloop
from workload import IN_FLIGHT, final_prompt, map_prompt, reduce_prompts


async def main(server: str, documents: Path) -> None:
    rows = [orjson.loads(line) for line in documents.read_bytes().splitlines()]
    headers = {"Content-Type": "application/json"}
    connector = aiohttp.TCPConnector(limit=0)
    async with aiohttp.ClientSession(connector=connector, headers=headers) as session:

        async def ask_all(prompts: list[str]) -> list[str]:
            answers = [""] * len(prompts)
            waiting = iter(enumerate(prompts))

            async def ask_in_turn() -> None:
                for number, prompt in waiting:
                    body = {"model": "bench", "messages": [{"role": "user", "content": prompt}]}
                    url = f"{server}/v1/chat/completions"
                    async with session.post(url, data=orjson.dumps(body)) as response:
                        reply = orjson.loads(await response.read())
                    answers[number] = reply["choices"][0]["message"]["content"]

            await asyncio.gather(*(ask_in_turn() for _ in range(IN_FLIGHT)))
            return answers

        notes = await ask_all([map_prompt(row) for row in rows])
        digests = await ask_all(reduce_prompts(notes))
        print(*await ask_all([final_prompt(digests)]))


if __name__ == "__main__":
    uvloop.run(main(sys.argv[1], Path(sys.argv[2])))
