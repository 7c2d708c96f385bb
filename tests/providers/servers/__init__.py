"""Loopback servers for each protocol. All take a `respond` as tests/model_server.py describes."""

from tests.model_server import ModelServer
from tests.providers.servers.anthropic import AnthropicServer
from tests.providers.servers.gemini import GeminiServer
from tests.providers.servers.ollama import OllamaServer

SERVERS = {
    "openai": ModelServer,
    "anthropic": AnthropicServer,
    "gemini": GeminiServer,
    "ollama": OllamaServer,
}
