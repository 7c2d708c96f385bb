"""What --batch refuses, and how much goes into one batch."""

import asyncio
from collections import deque

import pytest

from executors.batching.sender import Entry, next_batch
from fanfold.config import Config, ModelSettings
from fanfold.errors import ConfigError, Fault, ProviderError
from fanfold.providers.batches import load_batch_api
from fanfold.recipes.loading import draft_recipe
from fanfold.submission import RunRequest, specify
from tests.batch_server import BatchServer, Errored
from tests.recipes import each, recipe

KEY = "sk-test-0123456789abcdef"


def model(provider, **settings):
    return ModelSettings(name="m", provider=provider, model="x", tokenizer="bytes", **settings)


def waiting(*sizes):
    loop = asyncio.get_running_loop()
    return deque(Entry(None, 0, b"x" * size, None, loop.create_future()) for size in sizes)


def sizes_of(entries):
    return [len(entry.body) for entry in entries]


@pytest.mark.parametrize(("name", "provider"), [("local", "local"), ("m", "ollama")])
def test_a_model_without_a_batch_api_is_refused_before_anything_runs(name, provider):
    request = RunRequest(draft_recipe(recipe(each()), "recipe"), {}, [name], batch=True)
    config = Config({"m": model("ollama", base_url="http://127.0.0.1:1", context_window=4096)})

    with pytest.raises(ConfigError, match=f'"{name}" cannot run with --batch: .* "{provider}"'):
        specify(request, config)


async def test_a_batch_stays_within_the_count_and_the_size():
    queue = waiting(1, 1, 1, 4, 5, 2)

    batches = [sizes_of(next_batch(queue, most_requests=3, most_bytes=9)) for _ in range(3)]

    assert batches == [[1, 1, 1], [4, 5], [2]]


async def test_a_call_that_was_interrupted_is_not_sent():
    queue = waiting(1, 2, 3)
    queue[1].result.cancel()

    assert sizes_of(next_batch(queue, most_requests=3, most_bytes=9)) == [1, 3]


@pytest.mark.parametrize("provider", ["openai", "anthropic"])
async def test_a_request_is_made_once_and_its_error_holds_no_key(provider, monkeypatch):
    monkeypatch.setenv("TEST_BATCH_KEY", KEY)
    with BatchServer() as server:
        server.mishap = lambda _: Errored(500, f"Trouble with {KEY}.")
        settings = model(provider, base_url=server.url, api_key_env="TEST_BATCH_KEY")
        api = await load_batch_api(settings)
        with pytest.raises(ProviderError, match=r"Trouble with \[key\]") as failure:
            await api.create(b"{}")
        await api.close()

    assert server.stages == {"create": 1}
    assert failure.value.fault is Fault.TRANSIENT and not failure.value.unbilled
