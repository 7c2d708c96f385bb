"""Fanfold as an operator would run it: every part a process that is restarted when it exits."""

import os
import random
import secrets
import socket
import subprocess
import threading
import time
from contextlib import ExitStack, suppress
from unittest.mock import patch
from urllib.parse import urlsplit

import psutil
import psycopg

from cluster.embedded import postgres, processes
from cluster.embedded.valkey import Valkey
from fanfold.errors import ServiceError
from tests.clusters.ray_cluster import RayCluster
from tests.system.conftest import FANFOLD

START_SECONDS = 240
RESTART_SECONDS = 0.5
LEASE_SECONDS = 6


def lasting_port():
    """Below the range of outgoing connections, one of which could take it during an outage."""
    for port in random.SystemRandom().sample(range(20_000, 32_000), 50):
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port
    raise AssertionError("no port is free")


class NetworkPostgres(postgres.Postgres):
    """On TCP, as a cluster's is. A client's port then tells which process holds a lease."""

    def __init__(self, home):
        super().__init__(home)
        self._port, self._password = lasting_port(), secrets.token_hex(16)

    @property
    def url(self):
        return f"postgresql://{postgres.USER}:{self._password}@127.0.0.1:{self._port}/postgres"

    def launch(self):
        (password_file := self.folder / "password").write_text(self._password)
        options = (*postgres.INITDB_OPTIONS, "--auth-host=md5", f"--pwfile={password_file}")
        with (
            patch.dict(postgres.SETTINGS, listen_addresses="127.0.0.1", port=self._port),
            patch.object(postgres, "INITDB_OPTIONS", options),
        ):
            return super().launch()


class Command:
    def __init__(self, folder, name, arguments, environment):
        self.log_file = folder / f"{name}.log"
        self.process = None
        self._arguments, self._environment = arguments, environment

    def revive(self):
        if self.process is None or self.process.poll() is not None:
            with self.log_file.open("a") as log:
                self.process = subprocess.Popen(
                    [FANFOLD, *self._arguments],
                    cwd=self.log_file.parent,
                    env=self._environment,
                    stdout=log,
                    stderr=log,
                )

    def has_logged(self, event):
        return self.process is not None and f'"event": "{event}"' in self.log_file.read_text()

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()


class Installation:
    def __init__(self, folder, model_url, *, nodes, workers):
        self.folder = folder
        self.model_port = urlsplit(model_url).port
        self.token = secrets.token_hex(16)
        self.postgres, self.valkey = NetworkPostgres(folder / "home"), Valkey(folder / "home")
        self.ray = RayCluster(cpus=0, port=lasting_port())
        self.nodes = [None] * nodes
        self.keep_postgres_down = threading.Lock()
        self._api_port = lasting_port()
        self.url = f"http://127.0.0.1:{self._api_port}"
        self._worker_count = workers
        self._closing = threading.Event()
        (folder / "fanfold.toml").write_text(
            f'[models.m]\nprovider = "openai"\nmodel = "m"\nbase_url = "{model_url}"\n'
            'tokenizer = "bytes"\nmax_concurrency = 256\n'
        )

    def __enter__(self):
        with ExitStack() as opened:
            for server in (self.postgres, self.valkey):
                opened.callback(server.leave)
                server.join()
                server.wait_until_ready()
            opened.enter_context(self.ray)
            serve = ["serve", "--no-worker", "--port", str(self._api_port)]
            self.api = self._command("api", serve)
            self.workers = [
                self._command(f"worker-{n}", ["worker"]) for n in range(self._worker_count)
            ]
            for command in (self.api, *self.workers):
                opened.callback(command.kill)
            chores = (self._revive_postgres, self.valkey.revive, self.api.revive, self._revive_ray)
            for chore in (*chores, self._revive_workers):
                thread = threading.Thread(target=self._keep_doing, args=[chore])
                thread.start()
                opened.callback(thread.join)
            opened.callback(self._closing.set)
            assert processes.wait_until(self._is_whole, START_SECONDS), f"see {self.folder}"
            self._opened = opened.pop_all()
        return self

    def __exit__(self, *_):
        self._opened.close()

    def query(self, sql, *parameters):
        with psycopg.connect(self.postgres.url, connect_timeout=2) as connection:
            cursor = connection.cursor(row_factory=psycopg.rows.dict_row)
            return cursor.execute(sql, parameters).fetchall()

    def actors(self, kind, nodes=None):
        nodes = nodes or [self.ray.head, *filter(None, self.nodes)]
        return processes.find_all(
            lambda p: p.name().startswith(f"ray::{kind}") and any(n.owns(p) for n in nodes)
        )

    def _is_whole(self):
        time.sleep(RESTART_SECONDS)
        wanted = [(self.api, "listening")]
        wanted += [
            (w, event) for w in self.workers for event in ("worker_ready", "executor_joined")
        ]
        return all(self.nodes) and all(command.has_logged(event) for command, event in wanted)

    def _command(self, name, arguments):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("FANFOLD", "RAY"))}
        own = {
            "FANFOLD_HOME": str(self.folder / name),
            "FANFOLD_DATABASE_URL": self.postgres.url,
            "FANFOLD_REDIS_URL": self.valkey.url,
            "FANFOLD_API_TOKEN": self.token,
            "FANFOLD_EXECUTORS": "2",
            "FANFOLD_HEARTBEAT_SECONDS": "1",
            "FANFOLD_LEASE_SECONDS": str(LEASE_SECONDS),
        }
        return Command(self.folder, name, arguments, inherited | self.ray.environment | own)

    def _keep_doing(self, chore):
        while not self._closing.wait(RESTART_SECONDS):
            try:
                chore()
            except (AssertionError, ServiceError, psutil.Error, subprocess.TimeoutExpired) as error:
                print(f"A restart failed, and will be tried again: {error}")

    def _revive_postgres(self):
        with self.keep_postgres_down:
            self.postgres.revive()

    def _revive_workers(self):
        # Until the head listens, a worker would only exit again.
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.ray.port), 1):
            for worker in self.workers:
                worker.revive()

    def _revive_ray(self):
        if not _runs(self.ray.head, "gcs_server", "raylet"):
            for node in (self.ray.head, *filter(None, self.nodes)):  # none can join a new head
                node.kill()
            self.ray.start_head()
        for number, node in enumerate(self.nodes):
            if not (node and _runs(node, "raylet")) and not self._closing.is_set():
                if node:
                    node.kill()
                self.nodes[number] = self.ray.add_node()


def _runs(node, *programs):
    found = processes.find_all(lambda p: p.name() in programs and node.owns(p))
    return len({process.name() for process in found}) == len(programs)
