"""Runs as jobs of a real Ray cluster. The tests share it, and the last gives it a second node."""

import re
import signal
import subprocess
from pathlib import Path

import httpx2
import pytest

from tests.clusters.ray_cluster import RAY, RayCluster
from tests.http.service import MODEL_KEY, Site
from tests.http.streaming import DONE, seqs, types, watching
from tests.recipes import MAP_REDUCE, documents
from tests.system.conftest import Shell, services_of
from tests.waiting import PATIENCE_SECONDS, Latch, until

GRAFANA = Path(__file__).parents[2] / "cluster" / "grafana.json"

pytestmark = pytest.mark.timeout(400)  # the first test also starts the cluster


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    with services_of(tmp_path_factory.mktemp("stores")) as services:
        yield {
            "FANFOLD_DATABASE_URL": services.database_url(),
            "FANFOLD_REDIS_URL": services.redis_url(),
        }


@pytest.fixture(scope="module")
def cluster(stores):
    variables = stores | {
        "MODEL_KEY": MODEL_KEY,
        "FANFOLD_EXECUTORS": 1,
        "RAY_metrics_report_interval_ms": 1000,
    }
    with RayCluster(dashboard=True, variables=variables) as cluster:
        yield cluster


@pytest.fixture
def laptop(tmp_path, cluster, stores, server):
    """It has the cluster's token and stores, but not the model's key."""
    shell = Shell(tmp_path, tmp_path / "home", server)
    shell.configure('api_key_env = "MODEL_KEY"\n')
    shell.environment |= cluster.environment | stores
    shell.environment["RAY_API_SERVER_ADDRESS"] = cluster.dashboard_url
    yield shell
    shell.close()


def submission(shell):
    return ["submit", *shell.job(MAP_REDUCE, documents(8))[1:]]


def ask(cluster, method, path, origin=None):
    headers = {"Authorization": f"Bearer {cluster.token}"}
    url = (origin or cluster.dashboard_url) + path
    return httpx2.request(method, url, headers=headers, timeout=PATIENCE_SECONDS, trust_env=False)


def exported_metrics(cluster):
    scrape = ask(cluster, "GET", "/metrics", f"http://127.0.0.1:{cluster.metrics_port}")
    return set(re.findall(r"ray_fanfold_\w+", scrape.raise_for_status().text))


def wait_for_merges(server):
    """A job is four Python processes that start one after another, slowly on a busy machine."""
    until(lambda: len(server.calls) == 10, 4 * PATIENCE_SECONDS)


def hold_merges(server):
    latch = Latch()

    async def respond(call):
        if call.prompt.startswith("Merge"):
            await latch.wait()
        return "Fine."

    server.respond = respond
    return latch


def line_with(words, process):
    seen = []
    for line in process.stderr:
        if words in line:
            return line
        seen.append(line)
    raise AssertionError("".join(seen))


def test_a_submitted_stage_streams_from_the_api(laptop, cluster, stores, server, tmp_path):
    latch = hold_merges(server)
    (tmp_path / "site").mkdir()
    site = Site(tmp_path / "site", server.url)
    try:
        first = laptop.start(*submission(laptop), "--address", cluster.dashboard_url)
        job_id, run_id = re.search(r"(fanfold-(\w+)-1)", line_with("Submitted", first)).groups()
        client = site.serve("--no-worker", **stores).client()
        with client, watching(client, run_id) as stream:
            wait_for_merges(server)

            # Ctrl-C leaves the job alone, and the same command finds it again.
            first.send_signal(signal.SIGINT)
            laptop.finish(first, status=130)
            second = laptop.start(*submission(laptop))
            assert job_id in line_with("Following", second)

            through_ray = set(re.findall(r"ray_fanfold_\w+", GRAFANA.read_text()))
            through_ray.add("ray_fanfold_queue_wait_seconds_bucket_total")
            until(lambda: through_ray <= exported_metrics(cluster))

            latch.open()
            frames = stream.rest()
            assert client.read(f"/api/runs/{run_id}")["status"] == "completed"
    finally:
        latch.open()
        site.close()

    assert (types(frames)[-1], frames[-1]) == ("run_completed", DONE)
    assert seqs(frames) == list(range(1, len(frames)))
    assert [row["text"] for row in laptop.finish(second).rows] == ["Fine."] * 2
    assert [call.key for call in server.calls] == [MODEL_KEY] * 10

    until(lambda: ask(cluster, "GET", f"/api/jobs/{job_id}").json()["status"] == "SUCCEEDED")
    shown = "".join(
        ask(cluster, "GET", f"/api/jobs/{path}").text for path in ("", f"{job_id}/logs")
    )
    assert f"fanfold attend {run_id}" in shown
    for secret in (MODEL_KEY, cluster.token, *stores.values(), "Fine."):
        assert secret not in shown


def test_submitting_again_resumes_a_job_that_was_stopped(laptop, cluster, server):
    latch = hold_merges(server)
    first = laptop.start(*submission(laptop))
    job_id = re.search(r"fanfold-\w+-1", line_with("Submitted", first))[0]
    wait_for_merges(server)
    ask(cluster, "POST", f"/api/jobs/{job_id}/stop").raise_for_status()
    assert "paused" in laptop.finish(first, status=130).err
    latch.open()

    second = laptop(*submission(laptop))
    assert f"Submitted Ray job {job_id[:-1]}2" in second.err
    assert len(second.rows) == 2
    assert sum(call.prompt.startswith("Read") for call in server.calls) == 8


def test_a_plain_ray_job_runs_a_stage_from_its_working_folder(laptop, server):
    command = [RAY, "job", "submit", "--working-dir", ".", "--", "fanfold"]
    finished = subprocess.run(
        [*command, *laptop.job(MAP_REDUCE, documents(8))],
        cwd=laptop.folder,
        env=laptop.environment,
        capture_output=True,
        text=True,
        timeout=2 * PATIENCE_SECONDS,
    )
    assert finished.returncode == 0, finished.stdout + finished.stderr
    run = laptop.newest_run()
    assert (run["status"], run["calls"], len(server.calls)) == ("completed", 10, 10)


def test_a_file_that_hides_one_of_our_packages_is_named(laptop):
    (laptop.folder / "api.py").write_text("")
    laptop.environment["PYTHONPATH"] = str(laptop.folder)  # as a job's working folder is
    assert f"{laptop.folder / 'api.py'} hides" in laptop("runs", status=2).err


@pytest.mark.parametrize(
    ("variables", "status", "reason"),
    [
        ({"RAY_AUTH_TOKEN": "not-the-token"}, 2, "wants its token"),
        ({"RAY_API_SERVER_ADDRESS": ""}, 2, "--address"),
        ({"FANFOLD_DATABASE_URL": ""}, 2, "Set FANFOLD_DATABASE_URL here"),
    ],
)
def test_a_submission_that_cannot_work_says_why(laptop, variables, status, reason):
    laptop.environment |= variables
    refused = laptop(*submission(laptop), status=status)
    assert reason in refused.err
    assert "Run " not in refused.err


def test_several_nodes_with_an_embedded_database_are_refused(laptop, cluster, server):
    cluster.add_node()
    del laptop.environment["FANFOLD_DATABASE_URL"]
    refused = laptop(*laptop.job(MAP_REDUCE, documents(8)), status=2)
    assert "Set FANFOLD_DATABASE_URL to servers that every node can reach" in refused.err
    assert not server.calls
