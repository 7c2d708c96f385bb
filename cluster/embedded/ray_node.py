"""The first process of the embedded Ray: starts a head node, and lives as long as it does.

A bare head runs only what actors need. `ray start --head` would add an autoscaler, a log monitor,
two agents and an API server, which take most of its start-up time. A head with the dashboard has
the last three. Ray has no public way to leave them out, so this module uses private ones, and
pyproject.toml holds Ray to one minor version.
"""

# Ray's stubs leave out much of its native module.
# mypy: disable-error-code="attr-defined"

import os
import socket
import sys
from pathlib import Path
from typing import Any
from unittest.mock import patch

from ray import _raylet
from ray._private import services, utils
from ray._private.node import Node
from ray._private.parameter import RayParams

OBJECT_STORE_BYTES = 256 * 2**20
PRESTARTED_WORKERS = 2  # a planner and an executor

# The raylet must have a process for each agent. This one waits for the raylet's pipe to close.
IDLE_AGENT = ["/bin/sh", "-c", "read -r nothing"]
AGENT_PORTS = (
    _raylet.METRICS_AGENT_PORT_NAME,
    _raylet.METRICS_EXPORT_PORT_NAME,
    _raylet.DASHBOARD_AGENT_LISTEN_PORT_NAME,
    _raylet.RUNTIME_ENV_AGENT_PORT_NAME,
)
NOT_IN_USE = -1

SYSTEM_CONFIG: dict[str, Any] = {
    "enable_pipe_based_agent_to_parent_health_check": True,
    # The raylet often reaches its object store too early, and by default then sleeps a second.
    "raylet_client_connect_timeout_milliseconds": 10,
    "raylet_client_num_connect_attempts": 1000,
    # Workers load while the first driver connects, and it does not wait for them.
    "enable_worker_prestart": True,
    "prestart_worker_first_driver": False,
}


class BareHead(Node):
    def start_api_server(self, **_: object) -> None:
        pass

    def start_raylet(self, *args: Any, **kwargs: Any) -> None:
        # The raylet takes no work until each agent has told it a port.
        for name in AGENT_PORTS:
            _raylet.persist_port(self._session_dir, self._node_id, name, NOT_IN_USE)
        agent_command = "_build_python_executable_command_memory_profileable"
        with (
            patch.object(services, agent_command, return_value=IDLE_AGENT),
            patch.object(utils, "get_dashboard_dependency_error"),  # imports the whole dashboard
        ):
            super().start_raylet(*args, **kwargs)


class DashboardHead(Node):
    def start_api_server(self, **options: Any) -> None:
        # Without this file in its HOME, the server asks cloud metadata addresses who hosts it.
        home = str(self.temp_dir)
        Path(home, "ray_bootstrap_config.yaml").write_text("{}")
        with (
            patch.dict(os.environ, HOME=home, DASHBOARD_METRIC_PORT=str(_free_port())),
            # It keeps sockets there, and the full path may be too long for one.
            patch.object(self, "_session_dir", os.path.relpath(self._session_dir)),
        ):
            # Work goes on without a dashboard, if it fails now or later.
            super().start_api_server(**options | {"raise_on_failure": False})


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def main(dashboard: bool, state: Path, sockets: Path, address_file: Path) -> None:
    config: dict[str, Any] = SYSTEM_CONFIG | {"enable_metrics_collection": dashboard}
    parameters = RayParams(
        node_ip_address="127.0.0.1",
        temp_dir=str(state),
        raylet_socket_name=str(sockets / "raylet"),
        plasma_store_socket_name=str(sockets / "plasma"),
        object_store_memory=OBJECT_STORE_BYTES,
        # Ray starts a worker ahead of need for each CPU. Fanfold's actors reserve none.
        num_cpus=PRESTARTED_WORKERS,
        # Looking for accelerators takes time, and for TPUs it asks a metadata address.
        num_gpus=0,
        resources={"TPU": 0},
        include_dashboard=dashboard,
        dashboard_host="127.0.0.1",
        dashboard_port=_free_port(),  # type: ignore[arg-type]
        dashboard_agent_listen_port=0,
        include_log_monitor=False,  # type: ignore[arg-type]
        no_monitor=True,
        _system_config=config,
    )
    kind = DashboardHead if dashboard else BareHead
    # The reaper ends the node's processes if this one is killed.
    node = kind(parameters, head=True, shutdown_at_exit=False, spawn_reaper=True)
    draft = address_file.with_suffix(".draft")
    draft.write_text(node.gcs_address)
    draft.rename(address_file)
    dispensable = {info.process.pid for info in node.all_processes.get("dashboard", ())}
    while (pid := os.wait()[0]) in dispensable:
        pass
    sys.exit(f"Ray's process {pid} has ended. Its logs are in {state}/session_latest/logs.")


if __name__ == "__main__":
    main(sys.argv[1] == "dashboard", *map(Path, sys.argv[2:]))
