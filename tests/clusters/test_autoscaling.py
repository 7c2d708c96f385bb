import os
import subprocess
import sys

from tests.services.test_embedded import SOURCE, require

OWN_NETWORK = (
    *("unshare", "--net", *(() if os.geteuid() == 0 else ("--map-root-user",))),
    *("sh", "-c", 'ip link set lo up && exec "$@"', "sh"),
)


def test_the_cluster_grows_and_shrinks_with_the_work_that_could_start(tmp_path):
    require(*OWN_NETWORK, "true")
    scenario = [sys.executable, "-m", "tests.clusters.autoscaling", tmp_path]
    ended = subprocess.run([*OWN_NETWORK, *scenario], cwd=SOURCE, capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout + ended.stderr
