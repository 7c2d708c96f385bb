"""Adapters for the models. Each is imported only when a run uses it."""

import os

from fanfold.providers.chat import ChatProvider
from fanfold.providers.embeddings import Embedder
from fanfold.providers.model_settings import EmbeddingSettings, ModelSettings


def open_provider(model: ModelSettings) -> ChatProvider:
    """Call it in the event loop that will use it. Nothing loads or connects before a call."""
    match model.provider:
        case "local":
            from fanfold.providers.local import LocalProvider

            return LocalProvider(model)
        case "openai":
            from fanfold.providers.openai import OpenAIProvider

            return OpenAIProvider(model, read_key(model))
        case "anthropic":
            from fanfold.providers.anthropic import AnthropicProvider

            return AnthropicProvider(model, read_key(model))
        case "gemini":
            from fanfold.providers.gemini import GeminiProvider

            return GeminiProvider(model, read_key(model))
        case "ollama":
            from fanfold.providers.ollama import OllamaProvider

            return OllamaProvider(model, read_key(model))


def open_embedder(settings: EmbeddingSettings) -> Embedder:
    """Call it in the event loop that will use it. Nothing loads or connects before a call."""
    if settings.provider == "local":
        from fanfold.providers.local_embeddings import LocalEmbedder

        return LocalEmbedder(settings)

    from fanfold.providers.openai_embeddings import OpenAIEmbedder

    return OpenAIEmbedder(settings, read_key(settings))


def missing_key(model: ModelSettings | EmbeddingSettings) -> str | None:
    """The name of the variable that should hold the model's key, if this process lacks it."""
    return None if read_key(model) else model.api_key_env


def read_key(model: ModelSettings | EmbeddingSettings) -> str:
    return os.environ.get(model.api_key_env, "").strip() if model.api_key_env else ""
