"""The yardstick for a cold run: Ray starts, without its dashboard, and does nothing.

Usage: bare_ray.py FOLDER, an empty one with a short path.
"""

import os
import secrets
import sys
from pathlib import Path

from cluster.embedded.ray_head import STAY_LOCAL

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    # Without this file in its HOME, Ray asks cloud metadata addresses who hosts it.
    (folder / "ray_bootstrap_config.yaml").write_text("{}")
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    os.environ.update(STAY_LOCAL | token, HOME=str(folder))

    import ray  # it reads those variables as it is imported

    ray.init(
        "local",
        include_dashboard=False,
        num_gpus=0,
        resources={"TPU": 0},  # looking for TPUs asks a metadata address
        _node_ip_address="127.0.0.1",
        _temp_dir=str(folder),
    )
    print("ready", flush=True)
    ray.shutdown()
