"""These only look models up. None is called."""

from datetime import UTC, datetime

import pytest
from genai_prices import Usage
from genai_prices.data import providers

from fanfold.config import Config, ModelSettings


def settings(provider, model="x", **fields):
    return ModelSettings(name="m", provider=provider, model=model, tokenizer="bytes", **fields)


@pytest.mark.parametrize(
    ("name", "variable"),
    [
        ("openai/gpt-4o-mini", "OPENAI_API_KEY"),
        ("anthropic/claude-haiku-4-5", "ANTHROPIC_API_KEY"),
        ("gemini/gemini-2.5-flash", "GEMINI_API_KEY"),
    ],
)
def test_a_known_model_needs_no_configuration(name, variable):
    model = Config().model(name)
    assert (model.api_key_env, model.window_warning) == (variable, None)
    assert model.context_window >= 128_000
    assert 0 < model.cost(1000, 0) < model.cost(0, 1000)
    assert ModelSettings.model_validate_json(model.model_dump_json()) == model


def test_the_configuration_overrides_the_library():
    price = {"input": 1, "output": 2, "long_prompt": {"above": 10, "input": 3, "output": 4}}
    model = settings("openai", "gpt-4o-mini", context_window=9000, price_per_million=price)
    assert model.context_window == 9000
    assert (model.cost(10, 1), model.cost(11, 1)) == (12e-6, 37e-6)


@pytest.mark.parametrize(
    "model",
    [
        settings("openai", "no-such-model"),
        settings("openai", "gpt-4o-mini", base_url="http://127.0.0.1:8000/v1"),
        settings("anthropic", "claude-haiku-4-5", base_url="https://127.0.0.1:8000"),
        settings("ollama", "gpt-oss:120b-cloud"),
    ],
)
def test_an_unknown_model_is_said_to_be_so(model):
    assert (model.context_window, model.cost(1, 1)) == (None, None)
    assert 'window of model "m" is unknown' in model.window_warning


def test_ollama_on_this_machine_is_free_and_needs_no_key():
    model = Config().model("ollama/qwen3:8b")
    assert (model.model, model.api_key_env, model.cost(1000, 1000)) == ("qwen3:8b", None, 0)


@pytest.mark.parametrize(
    ("provider", "route"),
    [
        ("anthropic", "/v1/messages"),
        ("anthropic", "/v1/"),
        ("gemini", "/v1beta"),
        ("ollama", "/v1"),
    ],
)
def test_a_route_pasted_with_the_address_is_taken_off(provider, route):
    model = settings(provider, base_url=f"http://127.0.0.1:8000{route}")
    assert (model.base_url, model.api_key_env) == ("http://127.0.0.1:8000", None)


@pytest.mark.parametrize(
    ("provider", "vendor"), [("openai", "openai"), ("anthropic", "anthropic"), ("gemini", "google")]
)
def test_no_cost_is_below_the_librarys_at_any_size(provider, vendor):
    (listed,) = (each for each in providers if each.id == vendor)
    tiered = 0
    for name in (info.id for info in listed.models):
        model, info = settings(provider, name), listed.find_model(name)
        if info is None or model.price_per_million is None:
            continue
        tiered += model.price_per_million.long_prompt is not None
        prices = info.get_prices(datetime.now(UTC))
        for read in (1000, 128_001, 200_001, 272_001, 900_000):
            charged = prices.calc_price(Usage(input_tokens=read, output_tokens=1000))
            assert model.cost(read, 1000) >= float(charged["total_price"]) * (1 - 1e-9), name
    assert tiered
