"""DBOS: a step for each call, many at once in one workflow. That ran faster than a queue."""

import asyncio

import uvloop
from dbos import DBOS
from workload import final_prompt, in_groups, map_prompt, reduce_prompt, reduce_prompts

from peers import model, protocol

# By default there is no limit, and a thread for every step that waits for the database is slower.
THREADS = 4

ask = DBOS.step()(model.ask)


async def ask_all(prompts: list[str]) -> list[str]:
    """The steps start in the order of the prompts whichever ends first, as recovery requires."""
    answers = [""] * len(prompts)
    waiting = enumerate(prompts)

    async def ask_in_turn() -> None:
        for number, prompt in waiting:
            answers[number] = await ask(prompt)

    await asyncio.gather(*(ask_in_turn() for _ in prompts[: protocol.IN_FLIGHT]))
    return answers


@DBOS.workflow()
async def digest(prompts: list[str]) -> str:
    return await ask(reduce_prompt(await ask_all(prompts)))


@DBOS.workflow()
async def summarise(prompts: list[str]) -> str:
    if protocol.BY_GROUP:
        children = [await DBOS.start_workflow_async(digest, group) for group in in_groups(prompts)]
        digests = [await child.get_result() for child in children]
    else:
        digests = await ask_all(reduce_prompts(await ask_all(prompts)))
    return await ask(final_prompt(digests))


async def run(rows: list[dict]) -> str:
    return await summarise([map_prompt(row) for row in rows])


DBOS(
    config={
        "name": "bench",
        "system_database_url": protocol.DATABASE_URL,
        "max_executor_threads": THREADS,
        "enable_otlp": False,
    }
)
DBOS.launch()
with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
    protocol.serve(lambda rows: runner.run(run(rows)))
    runner.run(model.close())
DBOS.destroy()
