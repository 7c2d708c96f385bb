"""One run's jobs on one executor, from their arrival until the planner has heard how they ended."""

import asyncio
import traceback
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

from executors.arrange import arrange
from executors.bench import Bench, Kit
from executors.combine import merge
from executors.committer import Committer
from executors.execute import execute
from executors.halts import Halts
from executors.plan import gather
from executors.prepare import prepare
from executors.tasks import (
    LAST_WRITES_SECONDS,
    AssignmentLostError,
    Brief,
    HaltError,
    Outcome,
    Task,
    Verdict,
)
from executors.typed import handle
from executors.work import Work, load_sources
from fanfold.errors import JobError, ServiceError
from fanfold.jobs import JobType, Status
from fanfold.signals import doze
from fanfold.store.commits import FencedError

HANDLERS: dict[str, Callable[[Work], Awaitable[Outcome]]] = {
    JobType.EXECUTE: execute,
    JobType.FOLD: execute,
    JobType.COMBINE: merge,
    JobType.PLAN: gather,
    JobType.PREPARE: prepare,
    JobType.ARRANGE: arrange,
}


class Assignment:
    def __init__(self, kit: Kit, brief: Brief) -> None:
        self._committer = Committer(kit.db, brief, self._committed)
        self._bench = Bench(kit, brief, self._committer, Halts(self._halt), self._in_background)
        self.may_be_shared = not (brief.is_interactive or brief.spec.batch)
        self._works: dict[str, Work] = {}
        self._spared: set[str] = set()
        self._is_handing_back = False
        self._outcomes: list[Outcome] = []
        self._news = asyncio.Event()
        self._idle = asyncio.Event()
        self._chores: set[asyncio.Task[None]] = set()
        self._breakdown: BaseException | None = None
        self._in_background(self._committer.run())
        if brief.is_capped:
            self._in_background(self._bench.purse.run())

    @property
    def jobs(self) -> int:
        return len(self._works)

    @property
    def calls(self) -> int:
        return sum(work.has_money_at_stake for work in self._works.values())

    def start(self, tasks: Iterable[Task]) -> None:
        if self._bench.closing:
            if self._is_handing_back:
                self._report([_returned(task.id) for task in tasks])
            return
        works = {task.id: Work(self._bench, task) for task in tasks}
        self._works.update(works)
        self._idle.clear()
        for work in works.values():
            if work.narrator.is_live and not (work.task.is_root or work.task.fitting):
                work.narrator.tell("job_queued", {})
        self._in_background(self._begin(list(works.values())))

    async def collect(self, wait_seconds: float) -> list[Outcome]:
        """The outcomes committed since the last call, as soon as there are any."""
        halts = self._bench.halts
        if not self._outcomes and not self._breakdown and not halts.verdict:
            self._news.clear()
            await doze(self._news, wait_seconds)
        if isinstance(self._breakdown, FencedError):
            raise AssignmentLostError
        if self._breakdown:
            raise self._breakdown
        if halts.verdict:
            raise HaltError(halts.verdict)
        outcomes, self._outcomes = self._outcomes, []
        return outcomes

    def overrule(self, job_ids: Iterable[str] | None, verdict: Verdict) -> None:
        """End these jobs, or all, with the verdict, interrupting their calls."""
        for id in list(self._works) if job_ids is None else job_ids:
            if work := self._works.get(id):
                work.task.verdict = work.task.verdict or verdict
                if work.runner:
                    work.runner.cancel()

    def spare(self, count: int) -> None:
        """The newest go, since they are furthest from their turn."""
        unbegun = (
            (id, work.runner)
            for id, work in reversed(self._works.items())
            if work.runner and id not in self._spared and not work.row.calls and _is_waiting(work)
        )
        for id, runner in islice(unbegun, count):
            if runner.cancel():
                self._spared.add(id)

    def hand_back(self) -> None:
        self._is_handing_back = True
        self._stop_starting()

    async def drain(self, seconds: float) -> None:
        """Start no more calls, give those in flight so long to end, and commit what has ended."""
        self._stop_starting()
        if self._works:
            await doze(self._idle, seconds)
        with suppress(TimeoutError):
            async with asyncio.timeout(max(seconds, LAST_WRITES_SECONDS)):
                await self._committer.settled.wait()
                await self._bench.purse.settled.wait()
                await self._bench.batches.finish_sending()

    def close(self) -> None:
        self._bench.closing = True
        for task in [*self._chores, *(work.runner for work in self._works.values())]:
            if task:
                task.cancel()

    def _stop_starting(self) -> None:
        self._bench.closing = True
        for work in [*self._works.values(), *self._bench.children_at_hand]:
            if work.runner and _is_waiting(work):
                work.runner.cancel()

    async def _begin(self, works: list[Work]) -> None:
        await load_sources(self._bench.db, works)
        for work in works:
            work.runner = asyncio.create_task(self._carry_out(work))
            work.runner.add_done_callback(partial(self._wind_up, work))
            if self._is_handing_back:
                work.runner.cancel()

    async def _carry_out(self, work: Work) -> Outcome:
        if work.task.verdict:
            return self._recorded(work.fail(*work.task.verdict))
        try:
            return self._recorded(await HANDLERS.get(work.task.type, handle)(work))
        except JobError as error:
            return self._recorded(work.fail(Status.FAILED, error, traceback.format_exc()))
        except (FencedError, ServiceError):
            raise
        except Exception as bug:  # noqa: BLE001 - a plugin's bug, or ours, costs one job only
            error_ = JobError("internal_error", f"{type(bug).__name__}: {bug}")
            return self._recorded(work.fail(Status.FAILED, error_, traceback.format_exc()))

    def _halt(self) -> None:
        self._bench.closing = True
        self._news.set()

    def _recorded(self, outcome: Outcome) -> Outcome:
        """In the same turn of the loop as the job's rows, so that one batch has both."""
        if epilogue := self._works[outcome.id].epilogue:
            self._in_background(self._report_after(epilogue, outcome))
            return outcome
        self._forget(outcome.id)
        self._committer.added(outcome, hurry=not self._works)
        return outcome

    async def _report_after(
        self, epilogue: Callable[[Outcome], Awaitable[None]], outcome: Outcome
    ) -> None:
        await self._committer.flush()
        await epilogue(outcome)
        self._forget(outcome.id)
        self._report([outcome])

    def _wind_up(self, work: Work, runner: "asyncio.Task[Outcome]") -> None:
        if not runner.cancelled():
            self._note_breakdown(runner)
        elif work.task.verdict:
            self._recorded(work.fail(*work.task.verdict))
        else:
            if self._is_handing_back or work.task.id in self._spared:
                # By way of a commit, so that its events here precede those of its next executor.
                self._committer.added(_returned(work.task.id))
            self._forget(work.task.id)

    def _forget(self, job_id: str) -> None:
        del self._works[job_id]
        self._spared.discard(job_id)
        if not self._works:
            self._idle.set()

    def _committed(self, outcomes: list[Outcome]) -> None:
        self._bench.signals.announce_events(self._bench.brief.run_id)
        self._report(outcomes)

    def _report(self, outcomes: list[Outcome]) -> None:
        if outcomes:
            self._outcomes += outcomes
            self._news.set()

    def _in_background(self, chore: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(chore)
        self._chores.add(task)
        task.add_done_callback(self._chores.discard)
        task.add_done_callback(self._note_breakdown)

    def _note_breakdown(self, task: "asyncio.Task[Any]") -> None:
        with suppress(asyncio.CancelledError):
            if (error := task.exception()) and not self._breakdown:
                self._breakdown = error
                self._news.set()
                self.close()


def _is_waiting(work: Work) -> bool:
    return not work.has_money_at_stake and not work.task.verdict


def _returned(job_id: str) -> Outcome:
    return Outcome(job_id, Status.PENDING, is_returned=True)
