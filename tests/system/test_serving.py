"""The life of `fanfold serve` and `fanfold worker`. What they serve is tested in tests/http."""

import signal
import socket
import stat
from concurrent.futures import ThreadPoolExecutor

import psycopg
import pytest

from fanfold.settings import Settings
from fanfold.tokens import api_token
from tests.http.service import Site, expect, refusal, run_body
from tests.recipes import documents
from tests.system.conftest import services_of
from tests.waiting import Latch, until


@pytest.fixture
def site(tmp_path, shared_home, server):
    site = Site(tmp_path, server.url, shared_home)
    yield site
    site.close()


def test_serve_drains_and_hands_the_rest_to_a_worker(site, server, tmp_path):
    latch = Latch()
    server.respond = latch.then("Worth waiting for.")
    first = site.start("serve", "--port", "0", FANFOLD_DRAIN_SECONDS=3)
    api = site.serve("--no-worker")
    with first.wait_until_listening().client() as leaving, api.client() as client:
        run_id = leaving.start_run(documents(1))
        job_id = leaving.start_job("wait", {"until_file": str(tmp_path / "go")})
        until(lambda: server.calls and client.read(f"/api/jobs/{job_id}")["progress"])
        with leaving.stream("GET", f"/api/runs/{job_id}/stream"):
            first.process.send_signal(signal.SIGTERM)
            until(lambda: first.logged("draining"))
            latch.open()
            assert first.wait() == 0, first.output
        assert client.read(f"/api/jobs/{job_id}")["status"] == "pending"
        assert refusal(503, client.get("/readyz"))["code"] == "not_ready"
        expect(200, client.get("/healthz"))

        (tmp_path / "go").touch()
        worker = site.start("worker")
        assert {client.finished(id)["status"] for id in (run_id, job_id)} == {"completed"}
        assert len(server.calls) == 1
        expect(200, client.get("/readyz"))
    worker.process.send_signal(signal.SIGINT)
    assert worker.wait() == 0, worker.output
    for process in (first, worker):
        assert all(line.startswith('{"') for line in process.output.splitlines()), process.output
        assert site.token not in process.output
    assert first.logged("listening")[0]["token_in"] == str(site.home / "api-token")
    assert first.url.startswith("http://127.0.0.1:")


def test_without_postgres_the_api_answers_503_and_then_recovers(site):
    with services_of(site.home) as services:
        url = services.database_url()
        with psycopg.connect(url, autocommit=True) as admin:
            admin.execute("CREATE DATABASE outage")
            own_url = psycopg.conninfo.make_conninfo(url, dbname="outage")
            api = site.serve("--no-worker", FANFOLD_DATABASE_URL=own_url, FANFOLD_API_TOKEN="given")
            admin.execute("ALTER DATABASE outage ALLOW_CONNECTIONS false")
            admin.execute(
                "SELECT pg_terminate_backend(pid, 30000) FROM pg_stat_activity "
                "WHERE datname = 'outage'"
            )
            with api.client("given") as client, api.client("ffk_any") as tenant:
                for answer in (
                    client.get("/api/runs"),
                    client.post("/api/runs", json=run_body(documents(1))),
                    client.get("/readyz"),
                    tenant.get("/api/runs"),
                ):
                    assert refusal(503, answer)["code"] == "unavailable"
                    assert "Retry-After" in answer.headers
                admin.execute("ALTER DATABASE outage ALLOW_CONNECTIONS true")
                assert client.read("/api/runs")["items"] == []


def test_a_port_in_use_is_a_clear_error(site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        serve = site.start("serve", "--port", str(port))
        assert serve.wait() == 2
    assert serve.output == f"Error: Port {port} is in use. Choose another with --port.\n"


def test_a_bad_job_module_is_a_clear_error(site):
    (site.folder / "jobs_to_serve.py").write_text("import no_such_thing\n")
    for process in (site.start("serve", "--port", "0"), site.start("worker")):
        assert process.wait() == 2
        assert process.output.startswith('Error: Cannot load the job module "jobs_to_serve"')


def test_all_who_start_at_once_get_the_same_private_token(tmp_path, monkeypatch):
    monkeypatch.delenv("FANFOLD_API_TOKEN", raising=False)
    settings = Settings(home=tmp_path / "home")
    with ThreadPoolExecutor(16) as pool:
        [token] = set(pool.map(lambda _: api_token(settings, create=True), range(16)))
    [file] = settings.home.iterdir()
    assert (file.read_text().strip(), stat.S_IMODE(file.stat().st_mode)) == (token, 0o600)
