from itertools import accumulate

import pytest

from fanfold.settings import Settings
from tests.engine.harness import Cluster, Engine


@pytest.fixture(scope="package")
def cluster(tmp_path_factory):
    home = tmp_path_factory.mktemp("engine")
    settings = Settings(
        home=home,
        database_url=None,
        redis_url=None,
        heartbeat_seconds=0.5,
        lease_seconds=6,
        batch_gather_seconds=0.2,
        batch_poll_seconds=0.05,
    )
    with Cluster(settings) as cluster:
        yield cluster


@pytest.fixture
def engine(cluster, server):
    engine = Engine(cluster, server)
    yield engine
    engine.close()


class Desk:
    """The test's side of the folder that the handlers of sample_jobs.py work in."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, name="job", **fields):
        return {"folder": str(self.folder), "name": name, **fields}

    @property
    def ledger(self):
        file = self.folder / "ledger"
        return file.read_text().splitlines() if file.exists() else []

    @property
    def started(self):
        return [line.removeprefix("start ") for line in self.ledger if line.startswith("start ")]

    def most_at_once(self, start_of_name=""):
        lines = [line.split() for line in self.ledger]
        steps = [{"start": 1, "end": -1}[w] for w, name in lines if name.startswith(start_of_name)]
        return max(accumulate(steps))

    def let_go(self, name=""):
        (self.folder / f"go {name}".strip()).touch()


@pytest.fixture
def desk(tmp_path):
    desk = Desk(tmp_path)
    yield desk
    desk.let_go()
