"""Fanfold under Ray's own autoscaler, whose nodes are processes on this machine.

They look for their head on the default port, so this needs a network namespace of its own.
"""

import asyncio
import json
import os
import sys
import threading
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from cluster.services import Services
from fanfold.errors import ServiceError
from fanfold.logs import log_to
from fanfold.settings import Settings
from tests.clusters.ray_cluster import OBJECT_STORE_BYTES, RayCluster
from tests.engine.harness import Cluster, Engine
from tests.model_server import ModelServer, digest
from tests.recipes import documents, each, recipe
from tests.waiting import until

HEAD_ID = "f" * 51 + "00000"
PROVIDER = "ray.autoscaler._private.fake_multi_node.node_provider.FakeMultiNodeProvider"
AUTOSCALER = {
    "cluster_name": "test",
    "max_workers": 3,
    "idle_timeout_minutes": 0.05,
    "provider": {
        "type": "external",
        "module": PROVIDER,
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
        "launch_multiple": True,
        "head_node_id": HEAD_ID,
    },
    "head_node_type": "ray.head.default",
    "available_node_types": {
        "ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0},
        "worker": {
            # Looking for TPUs asks a metadata address.
            "resources": {"CPU": 1, "TPU": 0, "object_store_memory": OBJECT_STORE_BYTES},
            "node_config": {},
            "min_workers": 0,
            "max_workers": 3,
        },
    },
    "auth": {},
    "upscaling_speed": 1.0,
    "file_mounts": {},
    "cluster_synced_files": [],
    "initialization_commands": [],
    "setup_commands": [],
    "head_setup_commands": [],
    "worker_setup_commands": [],
    "head_start_ray_commands": [],
    "worker_start_ray_commands": [],
}
HEAD_VARIABLES = {
    "RAY_FAKE_CLUSTER": "1",
    "RAY_enable_autoscaler_v2": "1",
    "AUTOSCALER_UPDATE_INTERVAL_S": "1",
    "RAY_worker_niceness": "0",  # on a busy machine, a worker would take minutes to start
    "RAY_CLOUD_INSTANCE_ID": HEAD_ID,
    "RAY_OVERRIDE_NODE_ID_FOR_TESTING": HEAD_ID,
}
NODE_SECONDS = 180
BACKLOG = 700
"""Less than the planner's window, so a new executor has work only if the first spares some."""
SLOW_ANSWER_SECONDS = 4


class Scenario:
    def __init__(self, head, cluster, server, lines):
        self.head, self.cluster, self.server, self.lines = head, cluster, server, lines
        self.engine = Engine(cluster, server)

    def workers(self):
        import ray

        return {node["NodeID"] for node in ray.nodes() if node["Alive"]} - {HEAD_ID}

    def logged(self, event):
        return [line for line in map(json.loads, self.lines) if line["event"] == event]

    def nodes_that_call(self):
        time.sleep(0.3)  # looking is costly
        nodes = set()
        for process in self.head.processes():
            with suppress(psutil.Error):
                ports = {link.raddr.port for link in process.net_connections() if link.raddr}
                if any(f":{port}/" in self.server.url for port in ports):
                    assert process.cmdline()[0].startswith("ray::Executor")
                    nodes.add(process.environ()["RAY_CLOUD_INSTANCE_ID"])
        return nodes

    def a_backlog_behind_a_rate_limit_asks_for_nothing(self):
        self.engine.model("slow", requests_per_minute=120, max_concurrency=100)
        run = self.engine.start(recipe(each()), documents(100), models=("slow",))
        until(lambda: len(self.server.calls) >= 12)
        assert not self.logged("executor_requested")
        assert not self.workers()
        run.cancel()
        self.server.reset()

    def a_backlog_brings_nodes_which_work_and_leave(self):
        hurry = threading.Event()

        async def respond(call):
            while not hurry.is_set() and time.monotonic() < call.started + SLOW_ANSWER_SECONDS:
                await asyncio.sleep(0.05)
            return digest(call)

        self.server.respond = respond
        self.engine.model("m", max_concurrency=12)
        run = self.engine.start(recipe(each()), documents(BACKLOG))
        until(lambda: len(self.nodes_that_call() - {HEAD_ID}) >= 2, NODE_SECONDS)
        say("two worker nodes make calls")

        preempted = min(self.workers())
        preempt(preempted)
        until(lambda: preempted not in self.workers(), NODE_SECONDS)
        assert run.status == "executing"
        say("a preempted node has left")

        hurry.set()
        assert run.finish().column("status") == ["completed"] * BACKLOG
        assert Counter(Counter(call.prompt for call in self.server.calls).values()) == {1: BACKLOG}
        assert self.server.peak_concurrency <= 12
        run.assert_each_job_ended_once()
        say("the run has ended")
        until(lambda: not self.workers(), NODE_SECONDS)
        assert not self.logged("executor_lost")

    def a_newer_schema_sends_the_crew_home(self):
        self.cluster.wait(self.cluster.db.query("UPDATE fanfold_version SET version_num = '9999'"))
        with pytest.raises(ServiceError, match=r"schema 9999.*Upgrade Fanfold"):
            self.cluster.serving.result(NODE_SECONDS)


def preempt(node):
    """With no deadline: the node leaves when its last actor has."""
    from ray._private.worker import global_worker
    from ray.core.generated.autoscaler_pb2 import DrainNodeReason

    reason = DrainNodeReason.DRAIN_NODE_REASON_PREEMPTION
    is_accepted, _ = global_worker.gcs_client.drain_node(node, reason, "preempted", 0)
    assert is_accepted


def say(text):
    print(time.strftime("%X"), text, flush=True)


def main(folder, stores):
    (folder / "autoscaler.yaml").write_text(json.dumps(AUTOSCALER))
    ray_cluster = RayCluster(
        cpus=0,
        port=6379,
        head_arguments=[f"--autoscaling-config={folder / 'autoscaler.yaml'}"],
        head_variables=HEAD_VARIABLES,
    )
    settings = Settings(
        home=folder / "home",
        database_url=stores.database_url(),
        redis_url=stores.redis_url(),
        executors=None,
        calls_per_executor=4,
        executor_idle_seconds=8,
    )
    lines = []
    log_to(lambda line: (lines.append(line), say(line)))
    with ray_cluster, ModelServer() as server:
        os.environ.update(ray_cluster.environment)
        with Cluster(settings) as cluster:
            scenario = Scenario(ray_cluster.head, cluster, server, lines)
            for part in (
                scenario.a_backlog_behind_a_rate_limit_asks_for_nothing,
                scenario.a_backlog_brings_nodes_which_work_and_leave,
                scenario.a_newer_schema_sends_the_crew_home,
            ):
                say(part.__name__)
                part()


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    with Services(Settings(home=folder / "stores", database_url=None, redis_url=None)) as stores:
        main(folder, stores)
