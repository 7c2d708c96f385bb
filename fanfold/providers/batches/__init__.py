"""The half-price batch APIs, through the vendors' SDKs, which are imported only when needed."""

import asyncio
from importlib import import_module
from urllib.parse import urlsplit

from fanfold.providers import read_key
from fanfold.providers.batches.protocol import BatchApi
from fanfold.providers.model_settings import ModelSettings

DISCOUNT = 0.5

_PROVIDERS = ("openai", "anthropic")


def why_no_batches(model: ModelSettings) -> str | None:
    """Whether another OpenAI-compatible server has a batch API shows at the first upload."""
    if model.provider not in _PROVIDERS:
        reason = f'its provider is "{model.provider}"'
    elif f".{urlsplit(model.base_url or '').hostname}".endswith(".openrouter.ai"):
        reason = "it is reached through OpenRouter"
    else:
        return None
    return (
        f'Model "{model.name}" cannot run with --batch: {reason}, and Fanfold has the batch APIs '
        "of OpenAI and Anthropic only. Use another model, or leave --batch out."
    )


async def load_batch_api(model: ModelSettings) -> BatchApi:
    def load() -> BatchApi:
        adapter = import_module(f"{__name__}.{model.provider}")
        api: BatchApi = adapter.Batches(model, read_key(model))
        return api

    return await asyncio.to_thread(load)  # an SDK takes seconds to import
