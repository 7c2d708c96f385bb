"""The Executor actor. It lives across runs, and keeps its connections and models warm."""

import asyncio
import time
from importlib import import_module

import ray

from executors.assignment import Assignment
from executors.bench import Kit
from executors.models import Models
from executors.process import ActorProcess, Connections
from executors.tasks import AssignmentLostError, Brief, Load, Outcome, Pulse, Task, Verdict
from fanfold.errors import ConfigError
from fanfold.job_types.registry import load_job_types
from fanfold.providers import missing_key
from fanfold.version import VERSION


class Executor(ActorProcess):
    def __init__(self, name: str, connections: Connections) -> None:
        super().__init__(connections)
        self._models = Models(self._db, name)
        self._assignments: dict[str, Assignment] = {}
        self._runs: dict[str, str] = {}
        self._last_heard: dict[str, float] = {}
        self._node: str = ray.get_runtime_context().get_node_id()
        self._clocks = time.monotonic(), time.process_time()

    async def pulse(self) -> Pulse:
        (then, used_then), self._clocks = self._clocks, (time.monotonic(), time.process_time())
        now, used = self._clocks
        shared = [each for each in self._assignments.values() if each.may_be_shared]
        jobs, calls = sum(each.jobs for each in shared), sum(each.calls for each in shared)
        load = Load(jobs, calls, cpu=(used - used_then) / (now - then))
        return Pulse(VERSION, self._node, len(self._assignments), load)

    async def warm_up(self) -> None:
        """Do now what the first request would otherwise wait for."""
        load_job_types(self._connections.job_modules)
        import_module("fanfold.providers.openai")
        await self._db.query("SELECT 1")

    async def attach(self, brief: Brief, version: str) -> bool:
        """Get ready for a run's tasks. Whatever an earlier planner left of that run is dropped.

        False if the planner is of another version.
        """
        if version != VERSION:
            return False
        self._publish_metrics()
        for type in brief.spec.job_types:
            if type not in load_job_types(self._connections.job_modules):
                raise ConfigError(
                    f'The executors know no job type "{type}". Install its plugin, or name its '
                    "module under [jobs] in fanfold.toml."
                )
        for model in brief.spec.models.values():
            if variable := missing_key(model):
                raise ConfigError(
                    f'Model "{model.name}" needs {variable}, which the executors lack. '
                    "Set it where their Ray nodes or `fanfold worker` are started."
                )
        models = {name: await self._models.open(m) for name, m in brief.spec.models.items()}
        if earlier := self._runs.get(brief.run_id):
            self._drop(earlier)
        self._runs[brief.run_id] = brief.writer
        embedder = self._models.embedder(brief.spec.embeddings)
        kit = Kit(self._db, self._signals, self._settings, models, embedder)
        self._assignments[brief.writer] = Assignment(kit, brief)
        self._last_heard[brief.writer] = time.monotonic()
        self._drop_if_forsaken(brief.writer)
        return True

    async def start(self, writer: str, tasks: list[Task]) -> None:
        """Returns at once. `collect` tells how each task ended, so no slow one holds up another."""
        self._assignment(writer).start(tasks)

    async def collect(self, writer: str, wait_seconds: float) -> list[Outcome]:
        return await self._assignment(writer).collect(wait_seconds)

    async def overrule(self, writer: str, job_ids: list[str], verdict: Verdict) -> None:
        self._assignment(writer).overrule(job_ids, verdict)

    async def spare(self, writer: str, count: int) -> None:
        """Return up to so many jobs that have not begun, for another executor."""
        self._assignment(writer).spare(count)

    async def hand_back(self, writer: str) -> None:
        """Finish the calls in flight, however long they take, and return all other jobs."""
        self._assignment(writer).hand_back()

    async def detach(self, writer: str, drain_seconds: float, verdict: Verdict | None) -> None:
        """Stop working on a run. Its jobs end with the verdict, or stay open without one."""
        assignment = self._assignment(writer)
        self._last_heard[writer] += drain_seconds  # its planner is silent while it waits for this
        if verdict:
            assignment.overrule(None, verdict)
        await assignment.drain(drain_seconds)
        self._drop(writer)

    async def close(self) -> None:
        """Give back this executor's shares of the models' limits."""
        for writer in list(self._assignments):
            self._drop(writer)
        await asyncio.gather(self._models.close(), super().close())

    def _assignment(self, writer: str) -> Assignment:
        if writer not in self._assignments:
            raise AssignmentLostError
        self._last_heard[writer] = time.monotonic()
        return self._assignments[writer]

    def _drop(self, writer: str) -> None:
        if assignment := self._assignments.pop(writer, None):
            assignment.close()
            del self._last_heard[writer]
            self._runs = {run: name for run, name in self._runs.items() if name != writer}

    def _drop_if_forsaken(self, writer: str) -> None:
        """A run whose planner has been silent for a whole lease belongs to another by now."""
        if writer not in self._assignments:
            return
        left = self._last_heard[writer] + self._settings.lease_seconds - time.monotonic()
        if left > 0:
            asyncio.get_running_loop().call_later(left, self._drop_if_forsaken, writer)
        else:
            self._drop(writer)
