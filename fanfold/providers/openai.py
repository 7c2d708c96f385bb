"""The OpenAI-compatible chat protocol, spoken directly: the SDK is several times slower."""

from typing import Any

from fanfold.providers.chat import Answer, ChatRequest, OnDelta
from fanfold.providers.endpoint import Endpoint
from fanfold.providers.model_settings import ModelSettings
from fanfold.providers.openai_messages import read_answer, request_body
from fanfold.providers.openai_stream import StreamedChoice
from fanfold.providers.remote import Body, RemoteProvider
from fanfold.providers.server_errors import ServerError


class OpenAIProvider(RemoteProvider):
    def __init__(self, model: ModelSettings, key: str) -> None:
        super().__init__(model, Endpoint(model, "chat/completions", key))
        self._refuses_max_tokens = False
        self._stream_fields = {"stream": True, "stream_options": {"include_usage": True}}

    def write(self, request: ChatRequest, streams: bool) -> Body:
        body = request_body(self.model, request)
        if self._refuses_max_tokens and "max_tokens" in body:
            body["max_completion_tokens"] = body.pop("max_tokens")
        return body | self._stream_fields if streams else body

    def read(self, body: Any) -> Answer:
        return read_answer(body, self.failures)

    def assembly(self, on_delta: OnDelta) -> StreamedChoice:
        return StreamedChoice(on_delta, self.failures)

    def learn_from(self, error: ServerError, body: Body) -> bool:
        if "max_tokens" in body and error.refuses_max_tokens:
            self._refuses_max_tokens = True
        elif "stream_options" in body and error.refuses_stream_options:
            self._stream_fields.pop("stream_options", None)
        elif "stream" in body and error.refuses_streaming:
            self._stream_fields.clear()
        else:
            return False
        return True
