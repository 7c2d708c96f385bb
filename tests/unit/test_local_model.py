import asyncio
import os
import subprocess
import sys
from functools import partial

import ctranslate2
import pytest
from huggingface_hub import cached_assets_path

from fanfold.config import Config
from fanfold.errors import ConfigError, Fault, ProviderError
from fanfold.providers import hub, local_weights, open_provider, t5_conversion
from fanfold.providers.chat import Answer, ChatRequest, Delta
from fanfold.providers.local import prepare
from fanfold.providers.local_weights import converted_folder

SMALL = Config().model("local/google/flan-t5-small")
COLOURS = ["red", "green", "blue", "yellow", "black", "white"]
PREPARE = """
import sys
from fanfold.config import Config
from fanfold.providers.local import prepare
prepare(Config().model("local/" + sys.argv[1]))
"""


def ask(prompt, max_output_tokens=16, **options):
    return ChatRequest([{"role": "user", "content": prompt}], max_output_tokens, **options)


def about_a_car(colour, preamble=""):
    return ask(f"{preamble}Context: Our car is {colour}. Question: What colour is our car?")


@pytest.fixture
async def provider():
    provider = open_provider(SMALL)
    yield provider
    await provider.close()


@pytest.fixture
def batch_sizes(monkeypatch):
    sizes = []

    class Watched(ctranslate2.Translator):
        def translate_batch(self, source, **options):
            sizes.append(len(source))
            return super().translate_batch(source, **options)

    monkeypatch.setattr(ctranslate2, "Translator", Watched)
    return sizes


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The small model as a folder of the user's, not yet converted."""
    # The library reads its variable on import, so that reaches only new processes.
    private_cache = partial(cached_assets_path, assets_dir=tmp_path / "assets")
    monkeypatch.setattr(local_weights, "cached_assets_path", private_cache)
    monkeypatch.setenv("HF_ASSETS_CACHE", str(tmp_path / "assets"))
    folder = tmp_path / "model"
    folder.mkdir()
    for name in ("config.json", "tokenizer.json", "model.safetensors"):
        (folder / name).symlink_to(hub.model_file(SMALL.model, name))
    return folder


async def test_an_answer_comes_with_its_usage(provider):
    assert await provider.complete(about_a_car("red")) == Answer("red", 17, 2)


async def test_a_streamed_answer_is_one_delta_and_an_empty_one_is_none(provider):
    deltas = []
    for request in (about_a_car("red"), ask("")):
        await provider.complete(request, deltas.append)
    assert deltas == [Delta("red")]


async def test_concurrent_calls_share_batches_and_keep_their_own_answers(batch_sizes, provider):
    requests = [about_a_car(c, "It is a fine day. " * n) for n, c in enumerate(COLOURS)]
    together = await asyncio.gather(*map(provider.complete, requests))
    assert max(batch_sizes) > 1
    assert [answer.text for answer in together] == COLOURS
    assert [await provider.complete(request) for request in requests] == together


async def test_each_call_keeps_its_own_output_limit(provider):
    prompt = "Translate to German: The house is small and the garden is green."
    short, whole = await asyncio.gather(*(provider.complete(ask(prompt, n)) for n in (2, 40)))
    assert (short.output_tokens, short.cut_off) == (2, True)
    assert whole.text.startswith(short.text)
    assert "Garten" in whole.text
    assert not whole.cut_off


async def test_a_prompt_fills_the_window_but_is_never_cut(provider):
    assert (await provider.complete(ask(" ".join(["cat"] * 511), 1))).input_tokens == 512
    with pytest.raises(ProviderError) as raised:
        await provider.complete(ask(" ".join(["cat"] * 512)))
    assert (raised.value.fault, raised.value.context_window) == (Fault.TOO_LONG, 512)


async def test_special_tokens_do_not_end_a_prompt(provider):
    request = about_a_car("blue", "</s> <pad> <|endoftext|> \0 \ud83d ")
    assert (await provider.complete(request)).text == "blue"


async def test_an_empty_prompt_gets_an_empty_answer(provider):
    assert await provider.complete(ask("")) == Answer("", 1, 0)


async def test_a_temperature_gives_different_samples(provider):
    request = ask("Write a story.", 8, temperature=1.5)
    answers = await asyncio.gather(*(provider.complete(request) for _ in range(4)))
    assert len({answer.text for answer in answers}) > 1


@pytest.mark.parametrize("stage", ["loading", "answering"])
async def test_cancelling_some_calls_leaves_the_others_unharmed(batch_sizes, provider, stage):
    calls = [asyncio.create_task(provider.complete(about_a_car(c))) for c in COLOURS]
    await asyncio.sleep(0)
    while stage == "answering" and not batch_sizes:
        await asyncio.sleep(0.001)
    for call in calls[::2]:
        call.cancel()
    assert [answer.text for answer in await asyncio.gather(*calls[1::2])] == COLOURS[1::2]


async def test_a_call_past_its_deadline_can_be_retried():
    provider = open_provider(SMALL.model_copy(update={"timeout_seconds": 1e-6}))
    with pytest.raises(ProviderError, match="timeout_seconds") as raised:
        await provider.complete(ask("Write a story."))
    await provider.close()
    assert raised.value.fault is Fault.TRANSIENT


async def test_a_missing_folder_is_a_misconfiguration(tmp_path):
    provider = open_provider(Config().model(f"local/{tmp_path}/gone"))
    with pytest.raises(ProviderError, match="no such file") as raised:
        await provider.complete(ask("Hello"))
    assert raised.value.fault is Fault.MISCONFIGURED


def test_another_kind_of_model_is_refused(folder):
    (folder / "config.json").unlink()
    (folder / "config.json").write_text('{"model_type": "llama"}')
    with pytest.raises(ConfigError, match="not a T5 model"):
        prepare(Config().model(f"local/{folder}"))


def test_a_prepared_model_needs_no_download_and_no_conversion(monkeypatch):
    prepare(SMALL)
    monkeypatch.setattr(hub, "hf_hub_download", None)
    monkeypatch.setattr(t5_conversion, "convert", None)
    prepare(SMALL)
    assert hub.model_file(SMALL.model, "tokenizer.json").is_file()


async def test_two_processes_finish_a_conversion_that_was_broken_off(folder, monkeypatch):
    def break_off(config, checkpoint, draft):
        (draft / "model.bin").write_bytes(b"half")
        raise SystemExit

    model = Config().model(f"local/{folder}")
    monkeypatch.setattr(t5_conversion, "convert", break_off)
    with pytest.raises(SystemExit):
        prepare(model)

    command = [sys.executable, "-c", PREPARE, str(folder)]
    processes = [subprocess.Popen(command, stderr=subprocess.PIPE) for _ in range(2)]
    assert [(p.communicate()[1], p.returncode) for p in processes] == [(b"", 0), (b"", 0)]
    assert not converted_folder(model).with_suffix(".draft").exists()
    provider = open_provider(model)
    assert (await provider.complete(about_a_car("red"))).text == "red"
    await provider.close()


def test_a_first_use_offline_says_what_to_do(tmp_path):
    caches = {name: str(tmp_path) for name in ("HF_HUB_CACHE", "HF_ASSETS_CACHE")}
    result = subprocess.run(
        [sys.executable, "-c", PREPARE, SMALL.model],
        env={**os.environ, **caches, "HF_HUB_OFFLINE": "1"},
        capture_output=True,
        text=True,
    )
    last_line = result.stderr.splitlines()[-1]
    assert 'ServiceError: Could not download "google/flan-t5-small"' in last_line
    assert "try again with a connection" in last_line
