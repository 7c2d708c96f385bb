"""The yardstick: a plain aiohttp loop that stores nothing."""

import asyncio

import uvloop
from workload import final_prompt, in_groups, map_prompt, reduce_prompt

from peers import model, protocol


async def run(rows: list[dict]) -> str:
    groups = in_groups(rows)
    notes = [[""] * len(group) for group in groups]
    digests = [""] * len(groups)
    waiting = ((g, n, row) for g, group in enumerate(groups) for n, row in enumerate(group))

    async def ask_in_turn() -> None:
        for group, number, row in waiting:
            notes[group][number] = await model.ask(map_prompt(row))
            if all(notes[group]):
                digests[group] = await model.ask(reduce_prompt(notes[group]))

    await asyncio.gather(*(ask_in_turn() for _ in range(protocol.IN_FLIGHT)))
    return await model.ask(final_prompt(digests))


with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
    protocol.serve(lambda rows: runner.run(run(rows)))
    runner.run(model.close())
