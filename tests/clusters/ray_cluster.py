"""A real Ray cluster on loopback, started as an operator would: with `ray start`."""

import json
import os
import secrets
import shutil
import socket
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from cluster.embedded import processes
from cluster.embedded.ray_head import STAY_LOCAL

RAY = Path(sys.executable).with_name("ray")
MARK_VARIABLE = "TEST_RAY_NODE"
START_SECONDS = 150
OBJECT_STORE_BYTES = 100 * 2**20

# `ray start --address` does not go with the setting that keeps Ray on loopback, so further nodes
# are started as Ray's own one-machine autoscaler starts them.
JOIN = f"""
import json, os, pathlib, sys
from ray._private.node import Node
from ray._private.parameter import RayParams
node = Node(RayParams(**json.loads(sys.argv[1])), shutdown_at_exit=False, spawn_reaper=False)
pathlib.Path(os.environ["{MARK_VARIABLE}"] + ".id").write_text(node.node_id)
"""


def free_ports(count):
    with ExitStack() as held:
        listeners = [
            held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)
        ]
        return [listener.getsockname()[1] for listener in listeners]


class Node:
    """All that one `ray start` began. A head's includes the nodes that its autoscaler adds."""

    def __init__(self, mark):
        self.mark = mark

    def owns(self, process):
        # Ray's processes outlive `ray start` and change their titles, but keep their environment.
        return process.environ().get(MARK_VARIABLE) == self.mark

    def processes(self):
        return processes.find_all(self.owns)

    def kill(self):
        processes.kill_all(self.owns)


class RayCluster:
    """Starts its head on entry, and ends its own processes, and no others, on exit.

    `head_arguments` come last, so they win. `variables` reach every node and so every job.
    `head_variables` reach the head alone. Fix `port` only inside a network namespace.
    """

    def __init__(
        self,
        *,
        dashboard=False,
        cpus=2,
        port=None,
        head_arguments=(),
        variables=None,
        head_variables=None,
    ):
        any_port, dashboard_port = free_ports(2)
        self.port = port or any_port
        self.address = f"127.0.0.1:{self.port}"
        self.dashboard_url = f"http://127.0.0.1:{dashboard_port}" if dashboard else None
        self.token = secrets.token_hex(32)
        self.nodes = []
        self._variables = variables or {}
        self._head_variables = head_variables or {}
        self._head_arguments = [
            f"--num-cpus={cpus}",
            f"--include-dashboard={dashboard}",
            "--dashboard-host=127.0.0.1",
            f"--dashboard-port={dashboard_port}",
            *head_arguments,
        ]

    def __enter__(self):
        # Not TMPDIR: the path of a socket has room for about 100 bytes.
        self.folder = Path(tempfile.mkdtemp(prefix="ray-", dir="/tmp"))
        try:
            (self.folder / "token").write_text(self.token)
            # Without this file in its HOME, Ray asks cloud metadata addresses who hosts it.
            (self.folder / "ray_bootstrap_config.yaml").write_text("{}")
            self.start_head()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        for node in self.nodes:  # the head first, or its autoscaler would replace the others
            node.kill()
        shutil.rmtree(self.folder, ignore_errors=True)

    @property
    def environment(self):
        """What a `fanfold` or `ray` command needs, beside its own variables, to use the cluster."""
        return STAY_LOCAL | {
            "RAY_ADDRESS": self.address,
            "RAY_AUTH_MODE": "token",
            "RAY_AUTH_TOKEN_PATH": str(self.folder / "token"),
        }

    def start_head(self):
        """After `head.kill()`, this starts a new one at the same address."""
        self.metrics_port, agent_port, client_port = free_ports(3)
        arguments = [
            "--head",
            "--disable-usage-stats",
            "--node-ip-address=127.0.0.1",
            f"--port={self.port}",
            f"--temp-dir={self.folder}",
            f"--object-store-memory={OBJECT_STORE_BYTES}",
            # Looking for TPUs asks a metadata address.
            "--num-gpus=0",
            '--resources={"TPU": 0}',
            f"--metrics-export-port={self.metrics_port}",
            f"--dashboard-agent-listen-port={agent_port}",
            f"--ray-client-server-port={client_port}",
            "--min-worker-port=0",
            "--max-worker-port=0",
            *self._head_arguments,
        ]
        self.head = self._start([RAY, "start", *arguments], self._head_variables)
        return self.head

    def add_node(self, *, cpus=2, resources=None, variables=None):
        parameters = {
            "gcs_address": self.address,
            "node_ip_address": "127.0.0.1",
            "num_cpus": cpus,
            "num_gpus": 0,
            "resources": {"TPU": 0, **(resources or {})},
            "object_store_memory": OBJECT_STORE_BYTES,
            "dashboard_agent_listen_port": free_ports(1)[0],
            "min_worker_port": 0,
            "max_worker_port": 0,
        }
        node = self._start([sys.executable, "-c", JOIN, json.dumps(parameters)], variables or {})
        node.id = (self.folder / f"{node.mark}.id").read_text()
        return node

    def _start(self, command, variables):
        node = Node(f"{self.folder.name}-{len(self.nodes)}")
        self.nodes.append(node)
        log = self.folder / f"{node.mark}.log"
        with log.open("w") as output:
            started = subprocess.run(
                command,
                env=self._environment_of(node, variables),
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                timeout=START_SECONDS,
                start_new_session=True,
            )
        assert started.returncode == 0, log.read_text()
        return node

    def _environment_of(self, node, variables):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("FANFOLD", "RAY"))}
        autoscaler_port, dashboard_port = free_ports(2)
        own = {
            "HOME": self.folder,
            "PATH": f"{RAY.parent}{os.pathsep}{os.environ['PATH']}",
            "AUTOSCALER_METRIC_PORT": autoscaler_port,
            "DASHBOARD_METRIC_PORT": dashboard_port,
            MARK_VARIABLE: node.mark,
            "SPT_NOENV": 1,  # or a new process title would overwrite the mark
        }
        shared = {k: v for k, v in self.environment.items() if k != "RAY_ADDRESS"}
        merged = inherited | self._variables | variables | shared | own
        return {name: str(value) for name, value in merged.items()}
