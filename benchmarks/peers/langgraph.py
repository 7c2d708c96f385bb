"""LangGraph: a task for each call, each result stored by the Postgres checkpointer.

Tasks ran faster than a graph that fans out with `Send`. A pipelined connection hung at this size.
"""

import asyncio
import uuid
from contextlib import AsyncExitStack

import uvloop
from langgraph.checkpoint.postgres.aio import AsyncPostgresSaver
from langgraph.func import entrypoint, task
from workload import final_prompt, in_groups, map_prompt, reduce_prompt, reduce_prompts

from peers import model, protocol

ask = task(model.ask)


@task
async def digest(prompts: list[str]) -> str:
    return await ask(reduce_prompt(await asyncio.gather(*map(ask, prompts))))


async def summarise(prompts: list[str]) -> str:
    if protocol.BY_GROUP:
        digests = await asyncio.gather(*map(digest, in_groups(prompts)))
    else:
        notes = await asyncio.gather(*map(ask, prompts))
        digests = await asyncio.gather(*map(ask, reduce_prompts(notes)))
    return await ask(final_prompt(digests))


async def connect(stack: AsyncExitStack) -> AsyncPostgresSaver:
    opening = AsyncPostgresSaver.from_conn_string(protocol.DATABASE_URL)
    saver = await stack.enter_async_context(opening)
    await saver.setup()
    return saver


async def run(rows: list[dict]) -> str:
    thread = {"thread_id": str(uuid.uuid4())}
    config = {"configurable": thread, "max_concurrency": protocol.IN_FLIGHT}
    return await workflow.ainvoke([map_prompt(row) for row in rows], config)


with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
    stack = AsyncExitStack()
    stack.push_async_callback(model.close)
    workflow = entrypoint(checkpointer=runner.run(connect(stack)))(summarise)
    protocol.serve(lambda rows: runner.run(run(rows)))
    runner.run(stack.aclose())
