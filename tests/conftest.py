import pytest
from hypothesis import settings

from tests.model_server import ModelServer

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def server():
    with ModelServer() as server:
        yield server
