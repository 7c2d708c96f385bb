"""A stand-in for a `fanfold` command: uses the services it is told to, until its input ends."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx2
import psutil
import psycopg
import redis

from cluster.services import Services
from fanfold.settings import Settings


class Command:
    """The test's side: starts the program below, in a process group as a shell would."""

    def __init__(self, home, *services, prefix=(), cwd=None, **variables):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("FANFOLD_", "RAY_"))}
        self.process = subprocess.Popen(
            [*prefix, sys.executable, "-P", __file__, *services],
            env={**inherited, "FANFOLD_HOME": str(home), **variables},
            cwd=cwd,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            process_group=0,
        )

    def report(self):
        """Use each service once, and return what was learnt about it."""
        print(file=self.process.stdin, flush=True)
        line = self.process.stdout.readline()
        assert line, self.process.stderr.read()
        return json.loads(line)

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def finish(self):
        output = self.process.communicate()
        assert (self.process.returncode, *output) == (0, "", "")

    def kill(self):
        self.process.kill()
        self.process.communicate()


def use_postgres(services):
    with psycopg.connect(services.database_url()) as connection:
        connection.execute("SELECT pg_advisory_xact_lock(1)")
        connection.execute("CREATE TABLE IF NOT EXISTS visits (id serial PRIMARY KEY)")
        connection.execute("INSERT INTO visits DEFAULT VALUES")
        (visit,) = connection.execute("SELECT count(*) FROM visits").fetchone()
        pid = psutil.Process(connection.info.backend_pid).ppid()
    return {"visit": visit, "pid": pid, "url": services.database_url()}


def use_valkey(services):
    with redis.Redis.from_url(services.redis_url()) as client:
        return {"visit": client.incr("visits"), "pid": client.info()["process_id"]}


def use_ray(services):
    import ray  # first, as a command may: Ray reads some of its settings on import

    with ThreadPoolExecutor() as thread:
        thread.submit(services.connect_ray).result()

    @ray.remote(num_cpus=0)
    class Probe:
        def look(self):
            import api
            import fanfold
            import planner

            print("A worker's output is not for the user's terminal.")
            roots = {str(Path(module.__file__).parents[1]) for module in (api, fanfold, planner)}
            return {"pid": os.getppid(), "worker": os.getpid(), "roots": sorted(roots)}

    services.probe = Probe.remote()  # kept, so that the actor stays alive
    return {
        **ray.get(services.probe.look.remote()),
        "address": ray.get_runtime_context().gcs_address,
        "token_file": os.environ["RAY_AUTH_TOKEN_PATH"],
    }


def use_dashboard(services):
    url = f"{services.dashboard_url()}/api/v0/actors"
    token = {"Authorization": f"Bearer {services.ray_token_file.read_text()}"}
    with httpx2.Client(trust_env=False, timeout=60) as client:
        actors = client.get(url, headers=token).json()["data"]["result"]["result"]
        return {
            "page": client.get(services.dashboard_url()).status_code,
            "without_token": client.get(url).status_code,
            "actors": [actor["class_name"].rpartition(".")[2] for actor in actors],
        }


USES = {"postgres": use_postgres, "valkey": use_valkey, "ray": use_ray, "dashboard": use_dashboard}


def main(names):
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: None)
    with Services(Settings(), dashboard="dashboard" in names) as services:
        if "ray" in names:
            services.start_ray()
        for _ in sys.stdin:
            print(json.dumps({name: USES[name](services) for name in names}), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
