import pytest

from fanfold.settings import Settings
from tests.engine.harness import Cluster, Engine


@pytest.fixture(scope="package")
def cluster(tmp_path_factory):
    home = tmp_path_factory.mktemp("engine")
    settings = Settings(
        home=home, database_url=None, redis_url=None, heartbeat_seconds=0.5, lease_seconds=6
    )
    with Cluster(settings) as cluster:
        yield cluster


@pytest.fixture
def engine(cluster, server):
    engine = Engine(cluster, server)
    yield engine
    engine.close()
