"""The first process of the embedded Ray: starts a head node, and lives as long as it does.

`ray start --head` would add an autoscaler, a log monitor and an API server. Those cost seconds,
and the last asks cloud metadata addresses who hosts it, even with the dashboard off.
"""

import os
import sys
from pathlib import Path

from ray._private.node import Node
from ray._private.parameter import RayParams

OBJECT_STORE_BYTES = 256 * 2**20
PRESTARTED_WORKERS = 2  # a planner and an executor


class BareHead(Node):
    def start_api_server(self, **_: object) -> None:
        pass


def main(state: Path, sockets: Path, address_file: Path) -> None:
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
        include_dashboard=False,
        include_log_monitor=False,
        no_monitor=True,
    )
    # The reaper ends the node's processes if this one is killed.
    node = BareHead(parameters, head=True, shutdown_at_exit=False, spawn_reaper=True)
    draft = address_file.with_suffix(".draft")
    draft.write_text(node.gcs_address)
    draft.rename(address_file)
    pid, _ = os.wait()
    sys.exit(f"Ray's process {pid} has ended. Its logs are in {node.get_logs_dir_path()}.")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
