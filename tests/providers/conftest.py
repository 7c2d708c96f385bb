"""A test that does not parametrize `protocol` itself runs on every adapter."""

import pytest

from fanfold.config import ModelSettings
from fanfold.errors import ProviderError
from fanfold.providers import open_provider
from tests.providers.calls import KEY, ask
from tests.providers.servers import SERVERS


@pytest.fixture(params=SERVERS)
def protocol(request):
    return request.param


@pytest.fixture
def server(protocol):
    with SERVERS[protocol]() as server:
        yield server


@pytest.fixture
async def connect(protocol, server, monkeypatch):
    monkeypatch.setenv("TEST_KEY", KEY)
    opened = []

    def connect(**fields):
        fields = {"base_url": server.url, "api_key_env": "TEST_KEY", "tokenizer": "bytes", **fields}
        opened.append(
            open_provider(ModelSettings(name="m", provider=protocol, model="x", **fields))
        )
        return opened[-1]

    yield connect
    for provider in opened:
        await provider.close()


@pytest.fixture
async def provider(connect):
    return connect()


@pytest.fixture(params=[None, lambda delta: None], ids=["whole", "streamed"])
def on_delta(request):
    return request.param


@pytest.fixture
def error_for(server, connect):
    async def error_for(response, on_delta=None, **fields):
        server.respond = lambda call: response
        with pytest.raises(ProviderError) as raised:
            await connect(**fields).complete(ask(), on_delta)
        return raised.value

    return error_for
