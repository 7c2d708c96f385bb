"""Carries out a job's children in its own executor.

A session's job does not hand them back to the planner, as a step's job does: it has a few at most,
and its time limit must cover them.
"""

import asyncio
import traceback
from collections.abc import Awaitable, Callable
from functools import partial

from executors.combine import merge
from executors.execute import execute
from executors.tasks import Outcome, Task
from executors.work import Work, load_sources
from fanfold.errors import JobError
from fanfold.jobs import JobType, Status
from fanfold.store.database import patiently
from fanfold.store.events import latest_attempts
from fanfold.store.results import stored_outcomes
from fanfold.store.transitions import CANCELLED_ERROR

Handler = Callable[[Work], Awaitable[Outcome]]


async def see_through(root: Work, task: Task, handler: Handler) -> Outcome:
    """Returns once its end is committed. A child that has ended before is not done again."""
    db, run_id = root.bench.db, root.bench.brief.run_id
    for stored in await patiently(partial(stored_outcomes, db, [task.id])):
        return Outcome(*stored)
    attempts = await patiently(partial(latest_attempts, db, run_id, [task.id]))
    task.attempts_before = attempts.get(task.id, 0)
    while (outcome := await _carry_out(root, task, handler)).handback:
        children, task = outcome.handback
        # All are waited for, so that one that is given up costs no other its paid answer.
        for end in await asyncio.gather(
            *(
                see_through(root, c, merge if c.type == JobType.COMBINE else execute)
                for c in children
            ),
            return_exceptions=True,
        ):
            if isinstance(end, BaseException):
                raise end
    return outcome


async def _carry_out(root: Work, task: Task, handler: Handler) -> Outcome:
    bench = root.bench
    work = Work(bench, task)
    await load_sources(bench.db, [work])
    work.runner = asyncio.ensure_future(_recorded(root, work, handler))
    bench.children_at_hand.add(work)
    try:
        outcome = await work.runner
    finally:
        bench.children_at_hand.discard(work)
    await bench.committer.flush()
    return outcome


async def _recorded(root: Work, work: Work, handler: Handler) -> Outcome:
    try:
        return await handler(work)
    except JobError as error:
        return work.fail(Status.FAILED, error, traceback.format_exc())
    except asyncio.CancelledError:
        is_left_open = work.bench.closing and not root.task.verdict
        if not is_left_open:
            work.fail(Status.CANCELLED, JobError(**CANCELLED_ERROR))
        raise
