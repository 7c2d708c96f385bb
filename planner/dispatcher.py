"""Keeps a window of a run's jobs with the executors until its graph is done."""

import asyncio
from functools import partial

from executors.tasks import Outcome, Verdict
from fanfold.jobs import Priority, Status
from fanfold.settings import Settings
from fanfold.store.database import Database, patiently
from fanfold.store.events import latest_attempts
from fanfold.store.leases import Lease, Setback
from fanfold.store.results import stored_outcomes
from planner.feed import Feed
from planner.graph.agenda import Agenda, Job, straggler_verdict
from planner.graph.graph import Graph
from planner.graph.items import Tracked
from planner.graph.lone import LoneJob
from planner.link import Link
from planner.roster import Roster

BATCH_JOBS = 256
SPARE_JOBS = 768
"""Beyond what the models take at once: these cover commits, backoff and the way there and back."""
BATCHED_WINDOW_JOBS = 50_000
"""Under `--batch` a job is out for hours, and a provider's batch holds only jobs that are out."""
WINDOW_CHARACTERS = 128_000_000
ROWS_BETWEEN_BREATHS = 4096


class Dispatcher:
    def __init__(self, db: Database, lease: Lease, settings: Settings, roster: Roster) -> None:
        self.graph: Graph | LoneJob | None = None
        self._db = db
        self._lease = lease
        self._settings = settings
        self._agenda = Agenda()
        self._changed = asyncio.Event()
        self._roster = roster
        self._links: list[Link] = []
        self._roster_changed = asyncio.Event()
        at_once = sum(model.max_concurrency for model in lease.spec.models.values())
        self._window_jobs = at_once + max(SPARE_JOBS, at_once // 4)
        if lease.spec.batch:
            self._window_jobs = BATCHED_WINDOW_JOBS
        self._characters_out = 0
        self._had_loss = False

    async def run(self) -> Graph | LoneJob:
        """Returns the graph when it is done."""
        async with asyncio.TaskGroup() as tasks:
            staffing = tasks.create_task(self._keep_staffed())
            graph = await self._work_through()
            staffing.cancel()
        return graph

    def note_new_roster(self) -> None:
        self._roster_changed.set()

    async def detach(self, drain_seconds: float, verdict: Verdict | None = None) -> None:
        await asyncio.gather(*(link.detach(drain_seconds, verdict) for link in self._links))

    async def _keep_staffed(self) -> None:
        async with asyncio.TaskGroup() as listeners:
            while True:
                self._roster_changed.clear()
                present = {k.member.name: k for k in self._links if not k.is_retiring}
                chosen = self._roster.for_run(self._lease, present, had_loss=self._had_loss)
                members = {member.name: member for member in chosen}
                for name in present.keys() - members.keys():
                    present[name].retire()
                for member in (m for m in members.values() if m.name not in present):
                    hearers = self._take_outcomes, self._take_back, self._welcome
                    self._links.append(
                        Link(self._db, self._lease, self._settings, member, *hearers)
                    )
                    listeners.create_task(self._listen(self._links[-1]))
                await self._roster_changed.wait()

    async def _listen(self, link: Link) -> None:
        await link.keep_up()
        self._links.remove(link)

    def _welcome(self, newcomer: Link) -> None:
        """The whole backlog may be out already, so the others return what is over their share."""
        if newcomer.takes_jobs and not newcomer.member.is_resident:
            links = [link for link in self._links if link.takes_jobs]
            fair_load = -(-sum(len(link.jobs) for link in links) // len(links))
            for link in links:
                if len(link.jobs) > fair_load:
                    link.ask_to_spare(len(link.jobs) - fair_load)
        self._changed.set()

    async def _work_through(self) -> Graph | LoneJob:
        run_id, spec = self._lease.run_id, self._lease.spec
        tracked = Tracked.by(spec.recipe)
        feed = Feed(self._db, self._lease, tracked)
        graph: Graph | LoneJob
        if spec.job:
            graph = LoneJob(self._lease, self._agenda, self._settings.max_retries)
        else:
            census = await feed.census()
            graph = Graph(run_id, spec.recipe, census, spec.selected_models, self._agenda, tracked)
        self.graph = graph
        while not graph.is_done:
            self._changed.clear()
            self._cancel_stragglers()
            room = self._room()
            if room and (self._agenda.ready or feed.has_more):
                self._send(await self._next_batch(graph, feed, room))
                await asyncio.sleep(0)  # outcomes and heartbeats get their turn
            else:
                await self._changed.wait()
        return graph

    def _room(self) -> int:
        """How many jobs the next batch may have."""
        if self._characters_out >= WINDOW_CHARACTERS or not any(k.takes_jobs for k in self._links):
            return 0
        room = self._window_jobs - sum(len(link.jobs) for link in self._links)
        return max(0, min(room, BATCH_JOBS))

    async def _next_batch(self, graph: Graph | LoneJob, feed: Feed, room: int) -> list[Job]:
        """Jobs that are ready go before new inputs, so that what is begun gets finished."""
        agenda = self._agenda
        for _ in range(ROWS_BETWEEN_BREATHS):
            if len(agenda.ready) >= room or not feed.has_more or isinstance(graph, LoneJob):
                break
            await feed.next_row(graph)
        batch: list[Job] = []
        characters = self._characters_out
        while agenda.ready and len(batch) < room and characters < WINDOW_CHARACTERS:
            batch.append(agenda.next_job())
            characters += batch[-1].task.size
        return await self._without_stored(batch)

    async def _without_stored(self, batch: list[Job]) -> list[Job]:
        """Finish the jobs that an earlier planner, or a lost executor, has seen to the end."""
        jobs = {job.task.id: job for job in batch}
        doubtful = [id for id, job in jobs.items() if self._lease.attempt > 1 or job.may_be_stored]
        if doubtful:
            stored = await patiently(partial(stored_outcomes, self._db, doubtful))
            for id, status, size, data, error in stored:
                self._agenda.finish(jobs.pop(id), Outcome(id, status, size, data, error))
            if self._lease.priority is Priority.INTERACTIVE and not self._lease.spec.job:
                # Their text is streamed again, and must supersede what a lost executor streamed.
                read = partial(latest_attempts, self._db, self._lease.run_id, doubtful)
                for id, attempt in (await patiently(read)).items():
                    if id in jobs:
                        jobs[id].task.attempts_before = attempt
        return list(jobs.values())

    def _send(self, batch: list[Job]) -> None:
        links = [link for link in self._links if link.takes_jobs]
        if not links:  # lost while the batch was being made
            self._agenda.ready.extendleft(reversed(batch))
            return
        self._characters_out += sum(job.task.size for job in batch)
        load = len(batch) + sum(len(link.jobs) for link in links)
        if self._lease.spec.batch:  # one executor is filled before the next, for larger batches
            load = self._window_jobs
        else:
            links.sort(key=lambda link: len(link.jobs))
        fair_load = -(-load // len(links))
        for link in links:
            places = max(0, fair_load - len(link.jobs))
            part, batch = batch[:places], batch[places:]
            if part:
                link.send(part)

    def _cancel_stragglers(self) -> None:
        if not self._agenda.has_stragglers:
            return
        self._agenda.has_stragglers = False
        for link in self._links:
            idle = [job for job in link.jobs.values() if not (job.task.verdict or job.is_needed())]
            if idle and link.is_up:
                link.overrule(idle, straggler_verdict())

    def _take_outcomes(self, ended: list[tuple[Job, Outcome]]) -> None:
        for job, outcome in ended:
            if not outcome.is_returned:
                self._characters_out -= job.task.size
                self._agenda.finish(job, outcome)
        self._put_back([job for job, outcome in ended if outcome.is_returned])

    def _take_back(self, jobs: list[Job]) -> None:
        if jobs and jobs[0].task.is_root:  # through the queue, which counts attempts and losses
            lost = Outcome(self._lease.run_id, Status.PENDING, setback=Setback(losses=1))
            self._take_outcomes([(jobs[0], lost)])
        else:
            self._put_back(jobs)
            if not self._had_loss:
                self._had_loss = True
                self._roster_changed.set()

    def _put_back(self, jobs: list[Job]) -> None:
        for job in jobs:
            self._characters_out -= job.task.size
            job.may_be_stored = True
        self._agenda.ready.extendleft(reversed(jobs))
        self._changed.set()
