"""The course of a call, which is the same for every model that is reached over HTTP."""

from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing
from dataclasses import replace
from typing import Any, Protocol

from fanfold.errors import ProviderError
from fanfold.providers.chat import Answer, ChatRequest, Delta, OnDelta
from fanfold.providers.cuts import require_whole_prompt
from fanfold.providers.endpoint import Reply
from fanfold.providers.failures import Failures
from fanfold.providers.model_settings import ModelSettings
from fanfold.providers.server_errors import ServerError
from fanfold.providers.wire import MISSHAPEN

Body = dict[str, Any]


class Transport(Protocol):
    """Makes one attempt, within the model's deadline. If no reply comes, it raises."""

    failures: Failures

    async def post(self, body: Body) -> Reply | ServerError: ...

    def stream(self, body: Body) -> AsyncGenerator[Reply | ServerError, None]: ...

    async def close(self) -> None: ...


class Assembly(Protocol):
    """Puts a stream's events together into the body that the server would have sent whole."""

    finish_reason: str

    def add(self, event: Any) -> None:
        """An event of the wrong shape raises one of `wire.MISSHAPEN`."""

    def finish(self) -> Body: ...


class RemoteProvider(ABC):
    """An adapter says how its protocol's bodies are written and read."""

    def __init__(self, model: ModelSettings, transport: Transport) -> None:
        self.model = model
        self.failures = transport.failures
        self._transport = transport
        self._refused_schemas: list[dict[str, Any]] = []

    @abstractmethod
    def write(self, request: ChatRequest, streams: bool) -> Body: ...

    @abstractmethod
    def read(self, body: Any) -> Answer: ...

    @abstractmethod
    def assembly(self, on_delta: OnDelta) -> Assembly: ...

    def learn_from(self, error: ServerError, body: Body) -> bool:
        """Stop sending an option that the server refuses. True if `body` had one."""
        return False

    async def complete(self, request: ChatRequest, on_delta: OnDelta | None = None) -> Answer:
        # Each further round drops an option that the server refused, so there are only a few.
        while True:
            if request.output_schema in self._refused_schemas:
                request = replace(request, output_schema=None)
            body = self.write(request, streams=on_delta is not None)
            if on_delta is None:
                outcome = await self._transport.post(body)
            else:
                outcome = await self._stream(body, on_delta)
            if isinstance(outcome, Reply):
                return self._answer(request, outcome)
            if not self.learn_from(outcome, body) and not self._drops_schema(outcome, request):
                raise self.failures.refusal(outcome)

    async def close(self) -> None:
        await self._transport.close()

    def _drops_schema(self, error: ServerError, request: ChatRequest) -> bool:
        """Kept by schema: a server that refuses one may well take another."""
        schema = request.output_schema
        if schema is None or not error.refuses_schema:
            return False
        if schema not in self._refused_schemas:
            self._refused_schemas.append(schema)
        return True

    def _answer(self, request: ChatRequest, reply: Reply) -> Answer:
        try:
            answer = self.read(reply.body)
            require_whole_prompt(request, answer, self.failures)
        except ProviderError as error:
            error.headers = reply.headers
            raise
        answer.headers = reply.headers
        return answer

    async def _stream(self, body: Body, on_delta: OnDelta) -> Reply | ServerError:
        # Passed on outside the `try`, so that the listener's errors are not blamed on the server.
        deltas: list[Delta] = []
        assembly = self.assembly(deltas.append)
        headers: Mapping[str, str] = {}
        has_begun = False
        async with aclosing(self._transport.stream(body)) as replies:
            while True:
                try:
                    if (reply := await anext(replies, None)) is None:
                        break
                    if isinstance(reply, ServerError) and not has_begun:
                        return reply
                    headers = reply.headers
                    self._add(reply, assembly)
                except ProviderError as error:
                    if assembly.finish_reason:
                        break  # the answer is whole and paid for, and at most its usage is lost
                    error.headers = headers
                    raise
                has_begun = has_begun or bool(deltas)
                _pass_on(deltas, on_delta)
        whole = assembly.finish()
        _pass_on(deltas, on_delta)
        return Reply(whole, headers)

    def _add(self, reply: Reply | ServerError, assembly: Assembly) -> None:
        if isinstance(reply, ServerError):
            # Not to be sent again with fewer options: its text would be given twice.
            raise self.failures.refusal(reply)
        try:
            assembly.add(reply.body)
        except MISSHAPEN:
            raise self.failures.not_an_answer(reply.body) from None


def _pass_on(deltas: list[Delta], on_delta: OnDelta) -> None:
    for delta in deltas:
        on_delta(delta)
    deltas.clear()
