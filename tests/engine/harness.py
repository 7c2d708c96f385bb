"""Runs recipes on real Postgres, Valkey and Ray, with one crew for all tests."""

import asyncio
import secrets
import tempfile
import threading
from contextlib import ExitStack
from functools import partial

import psutil

from cluster.services import Services
from executors.process import Connections
from fanfold.config import Config, ModelSettings
from fanfold.inputs import read_records
from fanfold.recipes.loading import draft_recipe
from fanfold.runs import DEFAULT_PROJECT
from fanfold.signals import Signals
from fanfold.store import events, reports, runs
from fanfold.store.database import Database
from fanfold.store.results import result_pages
from fanfold.store.schema import migrate
from fanfold.store.spool import Spool
from fanfold.submission import RunRequest, fingerprint, specify
from tests.waiting import PATIENCE_SECONDS, until


class Cluster:
    def __init__(self, settings):
        self.settings = settings
        self._open = ExitStack()
        self._loop = asyncio.new_event_loop()

    def __enter__(self):
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self.services = services = self._open.enter_context(Services(self.settings))
        services.connect_ray()
        from cluster.crew import Crew

        self.db = Database(services.database_url())
        self.signals = Signals(services.redis_url())
        self.wait(migrate(self.db))
        connections = Connections(self.settings, services.database_url(), services.redis_url())
        self.crew = Crew(connections, executors=2)
        self._serving = asyncio.run_coroutine_threadsafe(self.crew.serve(None), self._loop)
        return self

    def __exit__(self, *_):
        with self._open:
            self._serving.cancel()
            for close in (self.crew.disband, self.signals.close, self.db.close):
                self.wait(close())
            self._loop.call_soon_threadsafe(self._loop.stop)

    def wait(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(PATIENCE_SECONDS)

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

    def start(self, recipe, inputs, models=("m",), project=DEFAULT_PROJECT, **options):
        inputs = inputs if isinstance(inputs, dict) else {"document": inputs}
        readers = {name: partial(_read, name, rows) for name, rows in inputs.items()}
        request = RunRequest(draft_recipe(recipe, "recipe"), readers, models, **options)
        with tempfile.TemporaryFile() as file:
            spool = Spool(file)
            spec = specify(request, Config(self.models), spool.add)
            digest = fingerprint(spec, spool.digest)
            submit = runs.submit(self.cluster.db, project, "test", spec, digest, spool)
            run = Run(self.cluster, self.cluster.wait(submit), spec)
        run.announce()
        self._runs.append(run)
        return run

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

    def results(self, all_steps=False):
        async def read():
            pages = result_pages(self._db, self.id, self._spec, all_steps=all_steps)
            return [row async for page in pages for row in page]

        return self._wait(read())

    def column(self, name, all_steps=False):
        return [row[name] for row in self.results(all_steps)]

    def error_types(self, all_steps=False):
        return [error and error["type"] for error in self.column("error", all_steps)]

    def announce(self):
        self._wait(self._cluster.signals.announce(self.id))

    def finish(self):
        until(lambda: self.report.finished_at)
        return self

    def cancel(self):
        self._wait(runs.cancel(self._db, self.id))
        self.announce()
        return self.finish()

    def resume(self):
        self._wait(runs.resume(self._db, self.id))
        self.announce()
        return self.finish()

    def delete(self):
        self._wait(runs.delete(self._db, self.id))

    def assert_each_job_ended_once(self):
        log = self.events
        endings = {"job_completed", "job_failed", "job_skipped", "job_cancelled"}
        assert [event.seq for event in log] == list(range(1, len(log) + 1))
        assert sorted((e.job_id, e.type) for e in log if e.type in endings) == sorted(
            [(self.id, f"job_{self.status}"), *((j.id, f"job_{j.status}") for j in self.jobs)]
        )
