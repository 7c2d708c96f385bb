"""MiniLM, or another BERT sentence encoder, on this machine's processor."""

import asyncio
import json
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

from fanfold.errors import ConfigError, Fault, ProviderError, ServiceError
from fanfold.providers.embeddings import Vector
from fanfold.providers.model_settings import EmbeddingSettings
from fanfold.providers.tokenizing import PlainTokenizer

WEIGHTS = "onnx/model_quantized.onnx"
TOKENIZER = "tokenizer.json"
WINDOW_TOKENS = 254  # MiniLM's 256, less the marks at both ends
MOST_THREADS = 4


class LocalEmbedder:
    def __init__(self, settings: EmbeddingSettings) -> None:
        self.settings = settings
        self._encoder: _Encoder | None = None
        # A thread of its own: waiting batches would fill the pool that all other jobs need.
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="embeddings")

    async def embed(self, texts: Sequence[str]) -> list[Vector]:
        try:
            return await asyncio.wrap_future(self._thread.submit(self._embed, texts))
        except ConfigError as error:
            raise ProviderError(Fault.MISCONFIGURED, str(error)) from error
        except ServiceError as error:
            raise ProviderError(Fault.TRANSIENT, str(error)) from error

    async def close(self) -> None:
        self._thread.shutdown(wait=False, cancel_futures=True)
        self._encoder = None

    def _embed(self, texts: Sequence[str]) -> list[Vector]:
        encoder = self._encoder = self._encoder or _Encoder(self.settings.model)
        # One by one: 8-bit activations are scaled by their batch, which would change each vector.
        return [encoder.encode(text) for text in texts]


class _Encoder:
    """The weights and their tokenizer. Everything here blocks."""

    def __init__(self, source: str) -> None:
        # Unless this is set before the import, ONNX Runtime reports its use to Microsoft.
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"
        import onnxruntime
        from onnxruntime.capi import onnxruntime_pybind11_state as native

        from fanfold.providers.hub import model_file

        self._source = source
        # They have no common base but Exception.
        self._failures = (
            *(native.Fail, native.InvalidArgument, native.InvalidGraph, native.InvalidProtobuf),
            *(native.NotImplemented, native.RuntimeException, RuntimeError, ValueError),
        )
        tokenizer, weights = model_file(source, TOKENIZER), model_file(source, WEIGHTS)
        self._tokenizer = PlainTokenizer(tokenizer)
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = min(MOST_THREADS, os.cpu_count() or 1)
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        try:
            marks = json.loads(tokenizer.read_bytes())["added_tokens"]
            ids = {mark["content"]: mark["id"] for mark in marks}
            self._start, self._end = ids["[CLS]"], ids["[SEP]"]
            self._session = onnxruntime.InferenceSession(
                weights, options, providers=["CPUExecutionProvider"]
            )
        except (KeyError, *self._failures) as error:
            raise self._unusable(error) from error

    def encode(self, text: str) -> Vector:
        """The mean over all its tokens. A long text is read a window at a time, never cut."""
        import numpy as np

        tokens = self._tokenizer.encode(text)
        sums = []
        for start in range(0, len(tokens) or 1, WINDOW_TOKENS):
            window = [self._start, *tokens[start : start + WINDOW_TOKENS], self._end]
            ids = np.array([window], dtype=np.int64)
            feed = {
                "input_ids": ids,
                "attention_mask": np.ones_like(ids),
                "token_type_ids": np.zeros_like(ids),
            }
            try:
                [states] = self._session.run(["last_hidden_state"], feed)
            except self._failures as error:
                raise self._unusable(error) from error
            sums.append(states[0].sum(axis=0))
        total = np.sum(sums, axis=0)
        vector: Vector = (total / np.linalg.norm(total)).tolist()
        return vector

    def _unusable(self, error: Exception) -> ConfigError:
        return ConfigError(
            f'"{self._source}" does not run as a BERT sentence encoder: {error!r}. '
            "Replace its files, or name another model under [embeddings]."
        )
