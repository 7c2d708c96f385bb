import os
import subprocess
import sys

import numpy as np
import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer as LoopbackServer

from fanfold.config import EmbeddingSettings, load_config
from fanfold.errors import ConfigError, Fault, ProviderError, ServiceError
from fanfold.providers import hub, missing_key, open_embedder
from fanfold.settings import Settings

KEY = "sk-proj-Hd52pQa9VcX3mRt8Lw6B"
REMOTE = '[embeddings]\nprovider = "openai"\nmodel = "small"\n'


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "fanfold.toml").write_text(text)
        return load_config(Settings(config=tmp_path / "fanfold.toml")).embeddings

    return load


async def embed(texts, **settings):
    embedder = open_embedder(EmbeddingSettings(**settings))
    try:
        return await embedder.embed(texts)
    finally:
        await embedder.close()


async def embed_remotely(body, status=200, requests=None):
    async def respond(request):
        if requests is not None:
            requests.append((await request.json(), request.headers["Authorization"]))
        return web.json_response(body, status=status, headers={"Retry-After": "7"})

    app = web.Application()
    app.router.add_post("/v1/embeddings", respond)
    async with LoopbackServer(app, host="127.0.0.1") as server:
        url = str(server.make_url("/v1"))
        return await embed(
            ["a", "b"], provider="openai", model="small", base_url=url, api_key_env="TEST_KEY"
        )


@pytest.fixture(autouse=True)
def key(monkeypatch):
    monkeypatch.setenv("TEST_KEY", KEY)


def test_the_default_needs_no_configuration_and_no_key(load):
    settings = load("")
    assert settings == EmbeddingSettings()
    assert (settings.provider, settings.model) == ("local", "Xenova/all-MiniLM-L6-v2")
    assert missing_key(settings) is None


def test_settings_survive_being_stored_with_a_run(load):
    for settings in (load(""), load(REMOTE)):
        assert {EmbeddingSettings.model_validate_json(settings.model_dump_json())} == {settings}


def test_openais_key_goes_to_no_other_server(load):
    assert load(REMOTE).api_key_env == "OPENAI_API_KEY"
    own = load(REMOTE + 'base_url = "http://127.0.0.1:8000/v1/embeddings"')
    assert (own.base_url, own.api_key_env) == ("http://127.0.0.1:8000/v1", None)


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (REMOTE + f'api_key = "{KEY}"', "keys stay out of this file"),
        (REMOTE + f'api_key_env = "{KEY}"', "the name of an environment variable"),
        (REMOTE + f'base_url = "http://me:{KEY}@127.0.0.1/v1"', "cannot hold a user"),
        (REMOTE + 'base_ur = "x"', 'Did you mean "base_url"'),
        ('[embeddings]\nprovider = "openai"', "model is needed"),
        ('[embeddings]\nmodel = "small"', "provider is needed"),
        ('[embeddings]\nprovider = "local"\napi_key_env = "A"', "takes no base_url"),
        ('[embedding]\nprovider = "local"', 'Did you mean "embeddings"'),
        ('embeddings = "small"', "under the line"),
    ],
)
def test_a_fault_in_the_table_is_explained_without_showing_a_key(load, text, advice):
    with pytest.raises(ConfigError, match=advice) as raised:
        load(text)
    assert KEY not in str(raised.value)


async def test_a_local_vector_follows_the_meaning_and_not_the_batch():
    texts = ["A doctor treats the sick.", "Physicians heal patients.", "Granite is a rock. " * 9]
    doctor, physician, granite = await embed(texts)
    assert np.dot(doctor, physician) > 0.5 > 0.2 > np.dot(doctor, granite)
    assert await embed(texts[:1]) == [doctor]


async def test_the_end_of_a_long_text_is_read():
    start = "word " * 762
    ill, stony, medicine = await embed(
        [start + "Doctors heal.", start + "Rocks erode.", "medicine"]
    )
    assert np.dot(ill, medicine) > np.dot(stony, medicine)


def test_onnx_runtime_is_loaded_late_and_with_its_reporting_off():
    script = """
import os, sys
from fanfold.providers.local_embeddings import _Encoder
def watch(event, details):
    if event == "import" and details[0] == "onnxruntime":
        print(os.environ.get("ORT_DISABLE_TELEMETRY"), flush=True)
        os._exit(0)
assert "onnxruntime" not in sys.modules
sys.addaudithook(watch)
_Encoder("/nowhere")
"""
    environment = {**os.environ, "ORT_DISABLE_TELEMETRY": "true"}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert done.stdout == b"1\n"


async def test_a_failed_download_fails_the_job_and_is_tried_again(monkeypatch):
    def offline(source, filename):
        raise ServiceError("Could not download it.")

    embedder = open_embedder(EmbeddingSettings())
    with monkeypatch.context() as patch, pytest.raises(ProviderError) as raised:
        patch.setattr(hub, "model_file", offline)
        await embedder.embed(["a"])
    assert raised.value.fault is Fault.TRANSIENT
    assert len((await embedder.embed(["a"]))[0]) == 384
    await embedder.close()


async def test_damaged_weights_are_a_misconfiguration(tmp_path):
    (tmp_path / "tokenizer.json").symlink_to(
        hub.model_file(EmbeddingSettings().model, "tokenizer.json")
    )
    (tmp_path / "onnx").mkdir()
    (tmp_path / "onnx/model_quantized.onnx").write_text("not a model")
    with pytest.raises(ProviderError, match="Replace its files") as raised:
        await embed(["a"], model=str(tmp_path))
    assert raised.value.fault is Fault.MISCONFIGURED


async def test_an_endpoints_vectors_come_back_in_the_order_of_the_texts():
    requests = []
    data = [{"index": 1, "embedding": [0, 2]}, {"index": 0, "embedding": [3, 4]}]
    assert await embed_remotely({"data": data}, requests=requests) == [[0.6, 0.8], [0, 1]]
    assert requests == [({"model": "small", "input": ["a", "b"]}, f"Bearer {KEY}")]


@pytest.mark.parametrize("second", [[], [[0, 0]], [[1]], [[1, None]], ["AAAA"], [[1, 0], [1, 0]]])
async def test_a_malformed_reply_is_never_taken_for_vectors(second):
    with pytest.raises(ProviderError, match="something other than a vector") as raised:
        await embed_remotely({"data": [{"embedding": vector} for vector in [[1, 0], *second]]})
    assert raised.value.fault is Fault.TRANSIENT


@pytest.mark.parametrize(
    ("status", "message", "fault", "wait"),
    [
        (429, "Slow down.", Fault.SLOW_DOWN, 7),
        (401, f"Wrong key: {KEY}", Fault.MISCONFIGURED, None),
        (400, "The maximum context length is 64 tokens.", Fault.REJECTED, None),
    ],
)
async def test_an_endpoints_refusal_is_sorted_and_not_retried(status, message, fault, wait):
    requests = []
    with pytest.raises(ProviderError) as raised:
        await embed_remotely({"error": {"message": message}}, status, requests)
    error = raised.value
    assert (error.fault, error.retry_after_seconds, error.context_window) == (fault, wait, None)
    assert KEY not in str(error)
    assert len(requests) == 1
