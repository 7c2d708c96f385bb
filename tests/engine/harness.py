"""Runs recipes on real Postgres, Valkey and Ray, with one crew for all tests."""

import asyncio
import secrets
import tempfile
import threading
import time
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import psutil

from cluster.services import Services
from executors.process import Connections
from fanfold.config import Config, ModelSettings
from fanfold.inputs import read_records
from fanfold.intake import Intake, Placement
from fanfold.job_types.registry import JobModules
from fanfold.jobs import ENDED, Status
from fanfold.recipes.loading import draft_recipe
from fanfold.runs import DEFAULT_PROJECT, RunSpec
from fanfold.signals import Signals
from fanfold.store import events, reports
from fanfold.store.database import Database
from fanfold.store.handler_state import read_outputs
from fanfold.store.results import result_pages
from fanfold.store.schema import migrate
from fanfold.store.spool import Spool
from fanfold.submission import RunRequest, specify
from tests.waiting import PATIENCE_SECONDS, until

START_SECONDS = 150
JOB_MODULES = JobModules(("sample_jobs",), str(Path(__file__).parent))


class Cluster:
    def __init__(self, settings):
        self.settings = settings
        self._open = ExitStack()
        self._loop = asyncio.new_event_loop()

    def __enter__(self):
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self.services = services = self._open.enter_context(Services(self.settings))
        services.connect_ray()
        from cluster.crew import Crew, staffing_for

        self.db = Database(services.database_url())
        self.signals = Signals(services.redis_url())
        self.wait(migrate(self.db))
        urls = services.database_url(), services.redis_url()
        self.connections = connections = Connections(self.settings, *urls, JOB_MODULES)
        self.intake = Intake(self.db, self.signals, self.settings, Config(job_modules=JOB_MODULES))
        is_embedded = services.ray_is_embedded
        settings = self.settings.model_copy(update={"executors": 2} if is_embedded else {})
        staffing = staffing_for(settings, is_embedded=is_embedded, has_local_model=False)
        self.crew = Crew(connections, staffing, is_embedded=is_embedded)
        self.serving = asyncio.run_coroutine_threadsafe(self.crew.serve(None), self._loop)
        try:
            until(self._is_ready, START_SECONDS)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        with self._open:
            self.serving.cancel()
            for close in (self.crew.disband, self.signals.close, self.db.close):
                self.wait(close())
            self._loop.call_soon_threadsafe(self._loop.stop)

    def _is_ready(self):
        time.sleep(0.1)
        return self.serving.result() if self.serving.done() else self.ready_workers()

    def wait(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(PATIENCE_SECONDS)

    @contextmanager
    def second_worker(self, **settings):
        from cluster.crew import Crew, Staffing

        settings = self.settings.model_copy(update=settings)
        crew = Crew(replace(self.connections, settings=settings), Staffing(residents=1))

        async def start():
            return asyncio.create_task(crew.serve(None))

        def leave():
            self.wait(crew.wind_down(serving, Status.PENDING, asyncio.Event()))

        before = self.ready_workers()
        serving = self.wait(start())
        try:
            until(lambda: self.ready_workers() - before, START_SECONDS)
            yield leave
        finally:
            leave()
            self.wait(crew.disband())

    def ready_workers(self):
        return {name for (name,) in self.wait(self.db.query("SELECT name FROM workers"))}

    def actors(self, kind):
        return actors_of(self.settings.home, kind)


def processes_of(home):
    """Only processes that work in this home are ever signalled by a test."""
    found = psutil.process_iter(["cwd", "cmdline"])
    return [p for p in found if f"{p.info['cwd']}/".startswith(f"{home}/") and p.info["cmdline"]]


def actors_of(home, kind):
    return [p for p in processes_of(home) if p.info["cmdline"][0].startswith(f"ray::{kind}")]


class Engine:
    """One test's view of the cluster: its models are its own, so it reuses no other's answers."""

    def __init__(self, cluster, server):
        self.cluster = cluster
        self.models = {}
        self._server = server
        self._suffix = secrets.token_hex(4)
        self._runs = []
        self.model("m")

    def model(self, name, **settings):
        self.models[name] = ModelSettings(
            **{
                "name": name,
                "provider": "openai",
                "model": f"{name}-{self._suffix}",
                "base_url": self._server.url,
                "tokenizer": "bytes",
                **settings,
            }
        )

    def start(
        self,
        recipe,
        inputs,
        models=("m",),
        project=DEFAULT_PROJECT,
        priority=None,
        max_cost=None,
        **options,
    ):
        inputs = inputs if isinstance(inputs, dict) else {"document": inputs}
        readers = {name: partial(_read, name, rows) for name, rows in inputs.items()}
        request = RunRequest(draft_recipe(recipe, "recipe"), readers, models, **options)
        with tempfile.TemporaryFile() as file:
            spool = Spool(file)
            spec = specify(
                request, replace(self.cluster.intake.config, models=self.models), spool.add
            )
            submit = self.cluster.intake.submit_run(
                "test", spec, spool, Placement(project, priority, max_cost=max_cost)
            )
            return self._track(self.cluster.wait(submit).id, spec)

    def submit(self, type, payload, **placement):
        submit = self.cluster.intake.submit_job(type, payload, Placement(**placement))
        return self._track(self.cluster.wait(submit).id, RunSpec.of_job(type, payload))

    def project(self):
        id = secrets.token_hex(4)
        sql = "INSERT INTO projects (id, name) VALUES (:id, :id)"
        self.cluster.wait(self.cluster.db.query(sql, id=id))
        return id

    def _track(self, id, spec):
        self._runs.append(Run(self.cluster, id, spec))
        return self._runs[-1]

    def run(self, recipe, inputs, **options):
        return self.start(recipe, inputs, **options).finish()

    def close(self):
        for run in self._runs:
            sql = "UPDATE runs SET cancel_requested = true WHERE id = :id AND finished_at IS NULL"
            self.cluster.wait(self.cluster.db.query(sql, id=run.id))


def _read(name, rows, spellings):
    return read_records(rows, name=name, spellings=spellings)


class Run:
    def __init__(self, cluster, id, spec):
        self.id = id
        self._spec = spec
        self._cluster = cluster
        self._db, self._wait = cluster.db, cluster.wait

    @property
    def report(self):
        return self._wait(reports.report(self._db, self.id))

    @property
    def status(self):
        return self.report.status

    @property
    def events(self):
        return self._wait(events.read_events(self._db, self.id, 0, 10**6))

    @property
    def jobs(self):
        return self._wait(self._db.query("SELECT * FROM jobs WHERE run_id = :id", id=self.id))

    @property
    def outputs(self):
        return self._wait(read_outputs(self._db, self.id, self.id))

    def events_of(self, type):
        return [event for event in self.events if event.type == type]

    def results(self, all_steps=False):
        async def read():
            pages = result_pages(self._db, self.id, self._spec, all_steps=all_steps)
            return [row async for page in pages for row in page]

        return self._wait(read())

    def column(self, name, all_steps=False):
        return [row[name] for row in self.results(all_steps)]

    def error_types(self, all_steps=False):
        return [error and error["type"] for error in self.column("error", all_steps)]

    def finish(self):
        until(lambda: self.report.finished_at)
        return self

    def cancel(self):
        self._wait(self._cluster.intake.cancel(self.id))
        return self.finish()

    def pause(self):
        """Wait for it to pause by itself, and return why it did."""
        until(lambda: self.status in (Status.PAUSED, *ENDED))
        assert self.status is Status.PAUSED
        return self.report.error

    def go_on(self, max_cost=None):
        self._wait(self._cluster.intake.resume(self.id, max_cost=max_cost))
        return self

    def resume(self, max_cost=None):
        return self.go_on(max_cost).finish()

    def delete(self):
        self._wait(self._cluster.intake.delete(self.id))

    def assert_each_job_ended_once(self):
        log = self.events
        endings = {"job_completed", "job_failed", "job_skipped", "job_cancelled"}
        assert [event.seq for event in log] == list(range(1, len(log) + 1))
        assert sorted((e.job_id, e.type) for e in log if e.type in endings) == sorted(
            {(self.id, f"job_{self.status}"), *((j.id, f"job_{j.status}") for j in self.jobs)}
        )
