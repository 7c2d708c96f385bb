"""One real `fanfold serve`, with its workers, is shared by all tests of this package."""

import psycopg
import pytest

from tests.http.service import Site, expect
from tests.http.sessions import Session
from tests.image_server import ImageServer
from tests.model_server import ModelServer, digest
from tests.system.conftest import services_of
from tests.waiting import until


@pytest.fixture(scope="package")
def shared_model():
    with ModelServer() as server:
        yield server


@pytest.fixture
def server(shared_model):
    """The model `m`: set its `respond`, and read its `calls`."""
    shared_model.reset()
    yield shared_model
    shared_model.respond, shared_model.window = digest, None


@pytest.fixture(scope="package")
def images():
    """The media provider `leonardo`."""
    with ImageServer() as server:
        yield server


@pytest.fixture(scope="package")
def site(tmp_path_factory, shared_model, images):
    site = Site(tmp_path_factory.mktemp("site"), shared_model.url, image_url=images.url("leonardo"))
    with services_of(site.home) as site.services:  # leaving clears what a killed process left
        yield site
        site.close()


@pytest.fixture(scope="package")
def service(site):
    """Has `url`, `port`, `token`, `client(token)`, `process` and `logged(event)`."""
    service = site.serve()
    with service.client() as client:
        until(lambda: client.get("/readyz").is_success or service.process.poll() is not None)
    return service


@pytest.fixture
def client(service):
    """With the operator's token."""
    with service.client() as client:
        yield client


@pytest.fixture
def another_api(site, service):
    """Starts `serve --no-worker` on the same home: `another_api(port=0, FANFOLD_...=...)`."""
    started = []

    def start(**options):
        started.append(site.serve("--no-worker", **options))
        return started[-1]

    yield start
    for process in started:
        process.stop()


@pytest.fixture(scope="package")
def strict_api(site, service):
    """Another API on the same home, with limits that are easy to reach."""
    return site.serve(
        "--no-worker",
        FANFOLD_MAX_BODY_BYTES=5000,
        FANFOLD_MAX_UPLOAD_BYTES=5000,
        FANFOLD_MAX_INLINE_ROWS=10,
        FANFOLD_MAX_UPLOAD_ROWS=10,
        FANFOLD_MAX_WAITING_PER_PROJECT=2,
        FANFOLD_AGENT_SECONDS=0.5,
        FANFOLD_SUGGEST_WAIT_SECONDS=0.1,
    )


@pytest.fixture
def sql(site, service):
    """Runs one statement in the service's database, and returns its rows."""
    with psycopg.connect(site.services.database_url(), autocommit=True) as connection:

        def execute(statement, *parameters):
            cursor = connection.execute(statement, parameters)
            return cursor.fetchall() if cursor.description else None

        yield execute


@pytest.fixture
def new_tenant(service, client):
    """Makes a project, and returns a client with its key, its `project_id` and its `key_id`."""
    tenants = []

    def make():
        project_id = expect(201, client.post("/api/projects", json={"name": "A tenant"}))["id"]
        key = expect(201, client.post(f"/api/projects/{project_id}/keys", json={}))
        tenants.append(tenant := service.client(key["key"]))
        tenant.project_id, tenant.key_id = project_id, key["id"]
        return tenant

    yield make
    for tenant in tenants:
        tenant.close()


@pytest.fixture
def session(new_tenant, server):
    """In a project of its own. Deleting it stops whatever a test left running."""
    session = Session(new_tenant())
    yield session
    session.client.delete(session.path)
