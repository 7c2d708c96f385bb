"""A T5 model on this machine's processor. Calls that wait at the same time run as one batch."""

import asyncio
import json
import os
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fanfold.errors import ConfigError, Fault, ProviderError, ServiceError
from fanfold.providers.chat import Answer, ChatRequest, Delta, OnDelta
from fanfold.providers.local_weights import TOKENIZER, converted_folder, prepare
from fanfold.providers.model_settings import LOCAL_WINDOW_TOKENS, ModelSettings
from fanfold.providers.tokenizing import PlainTokenizer
from fanfold.text import storable_text

if TYPE_CHECKING:
    from ctranslate2 import GenerationStepResult

__all__ = ["LocalProvider", "prepare"]

BATCH_CALLS = 16
# Padded size. Long prompts gain nothing from company, and attention's memory is their square.
BATCH_TOKENS = 2048
MOST_THREADS = 4


@dataclass(slots=True, eq=False)
class _Call:
    tokens: list[str]
    max_output_tokens: int
    temperature: float
    answer: asyncio.Future[Answer]


class LocalProvider:
    def __init__(self, model: ModelSettings) -> None:
        self._model = model
        self._loading: asyncio.Task[_Engine] | None = None
        self._serving: asyncio.Task[None] | None = None
        self._waiting: list[_Call] = []

    async def complete(self, request: ChatRequest, on_delta: OnDelta | None = None) -> Answer:
        if request.tools:
            message = f'Model "{self._model.name}" cannot call tools. Use a larger model.'
            raise ProviderError(Fault.MISCONFIGURED, message, unbilled=True)
        engine = await self._engine()
        prompt = "\n\n".join(message["content"] for message in request.messages)
        call = _Call(
            await asyncio.to_thread(engine.read, prompt),
            request.max_output_tokens,
            request.temperature or 0,
            asyncio.get_running_loop().create_future(),
        )
        self._waiting.append(call)
        if self._serving is None or self._serving.done():
            self._serving = asyncio.create_task(self._serve(engine))
        try:
            # A timeout or a cancellation cancels the future, which takes the call out of its batch.
            async with asyncio.timeout(self._model.timeout_seconds):
                answer = await call.answer
        except TimeoutError:
            raise ProviderError(
                Fault.TRANSIENT,
                f'Model "{self._model.name}" did not answer within timeout_seconds '
                f"({self._model.timeout_seconds:g}).",
            ) from None
        if on_delta is not None and answer.text:
            on_delta(Delta(answer.text))
        return answer

    async def close(self) -> None:
        _fail(self._waiting, f'Model "{self._model.name}" was closed before it answered.')
        if self._serving is not None:
            await asyncio.shield(self._serving)
        self._loading = None

    async def _engine(self) -> "_Engine":
        if self._loading is None:
            self._loading = asyncio.create_task(asyncio.to_thread(_Engine, self._model))
        loading = self._loading
        try:
            # Shielded: every call shares this load, so none of them may cancel it.
            return await asyncio.shield(loading)
        except (ConfigError, ServiceError) as error:
            if self._loading is loading:
                self._loading = None
            fault = Fault.MISCONFIGURED if isinstance(error, ConfigError) else Fault.TRANSIENT
            raise ProviderError(fault, str(error)) from error

    async def _serve(self, engine: "_Engine") -> None:
        while batch := self._next_batch():
            try:
                answers = await asyncio.to_thread(engine.answer, batch)
            except (RuntimeError, ValueError, TypeError, MemoryError) as error:
                _fail(batch, f'Model "{self._model.name}" failed: {error!r}')
                continue
            for call, answer in zip(batch, answers, strict=True):
                if not call.answer.done():
                    call.answer.set_result(answer)

    def _next_batch(self) -> list[_Call]:
        """The oldest call, with those of the same settings that are nearest to it in length."""
        self._waiting = [call for call in self._waiting if not call.answer.done()]
        if not self._waiting:
            return []
        oldest = self._waiting[0]
        alike = [
            call
            for call in self._waiting[1:]
            if call.temperature == oldest.temperature
            and call.max_output_tokens == oldest.max_output_tokens
        ]
        alike.sort(key=lambda call: abs(len(call.tokens) - len(oldest.tokens)))
        batch, width = [oldest], len(oldest.tokens)
        for call in alike[: BATCH_CALLS - 1]:
            width = max(width, len(call.tokens))
            if width * (len(batch) + 1) > BATCH_TOKENS:
                break
            batch.append(call)
        return batch


def _fail(calls: list[_Call], message: str) -> None:
    for call in calls:
        if not call.answer.done():
            call.answer.set_exception(ProviderError(Fault.TRANSIENT, message))


class _Engine:
    """The weights and their tokenizer. Everything here blocks, so it runs in a thread."""

    def __init__(self, model: ModelSettings) -> None:
        from ctranslate2 import Translator

        self._name = model.name
        self._window = model.context_window or LOCAL_WINDOW_TOKENS
        folder = converted_folder(model)
        self._tokenizer = PlainTokenizer(folder / TOKENIZER)
        try:
            self._end: str = json.loads((folder / "config.json").read_bytes())["eos_token"]
            self._translator = Translator(
                str(folder),
                compute_type="auto",
                intra_threads=min(MOST_THREADS, os.cpu_count() or 1),
            )
        except (OSError, RuntimeError, ValueError) as error:
            raise ConfigError(
                f'Model "{model.name}" does not load: {error}. Delete {folder} to convert it anew.'
            ) from error

    def read(self, prompt: str) -> list[str]:
        length = self._tokenizer.count(prompt) + 1  # the end mark
        if length > self._window:
            raise ProviderError(
                Fault.TOO_LONG,
                f'The prompt has {length} tokens, and model "{self._name}" reads {self._window}.',
                {"input_tokens": length},
                context_window=self._window,
            )
        return [*map(str, self._tokenizer.encode(prompt)), self._end]

    def answer(self, batch: list[_Call]) -> list[Answer]:
        def is_abandoned(step: "GenerationStepResult") -> bool:
            call: _Call = batch[step.batch_id]
            return call.answer.done()

        temperature = batch[0].temperature
        results = self._translator.translate_batch(
            [call.tokens for call in batch],
            max_input_length=0,  # the default cuts a long prompt without a word
            max_decoding_length=batch[0].max_output_tokens,
            min_decoding_length=0,
            beam_size=1,
            sampling_topk=0 if temperature else 1,  # 0 draws from the whole vocabulary
            sampling_temperature=temperature or 1,
            return_end_token=True,
            callback=is_abandoned,
        )
        return [
            self._decode(call, result.hypotheses[0])
            for call, result in zip(batch, results, strict=True)
        ]

    def _decode(self, call: _Call, written: list[str]) -> Answer:
        text = self._tokenizer.decode([int(token) for token in written])
        return Answer(
            storable_text(text.strip()),
            len(call.tokens),
            len(written),
            cut_off=len(written) == call.max_output_tokens and written[-1] != self._end,
        )
