"""What all jobs of one run share on one executor."""

import asyncio
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from executors.batching.follower import InBackground, Surroundings
from executors.batching.office import BatchOffice
from executors.committer import Committer
from executors.halts import Halts
from executors.models import Model
from executors.places import Places
from executors.purse import Purse
from executors.reuse import AnswerFinder
from executors.structured import OutputSchema
from executors.tasks import Brief
from fanfold.providers.embeddings import Embedder
from fanfold.recipes.models import RetryPolicy
from fanfold.recipes.prompts import Condition, Payload, Prompt
from fanfold.runs import StepPath
from fanfold.settings import Settings
from fanfold.signals import Signals
from fanfold.store.database import Database


class Kit(NamedTuple):
    """What an executor lends to a run."""

    db: Database
    signals: Signals
    settings: Settings
    models: dict[str, Model]
    embedder: Embedder


class Bench:
    def __init__(
        self,
        kit: Kit,
        brief: Brief,
        committer: Committer,
        halts: Halts,
        in_background: InBackground,
    ) -> None:
        self.db = db = kit.db
        self.brief = brief
        self.models = kit.models
        self.embedder = kit.embedder
        self.committer = committer
        self.default_retry = RetryPolicy(max_retries=kit.settings.max_retries)
        self.halts = halts
        self.purse = Purse(db, brief, halts)
        self.spenders: Callable[[Model], asyncio.Semaphore] = cache(
            lambda model: asyncio.Semaphore(model.settings.max_concurrency)
        )
        self.places = Places(db, brief)
        self.finder = AnswerFinder(db, brief)
        self.closing = False
        """No further call may start."""
        self.batches = BatchOffice(
            Surroundings(db, brief, kit.settings, halts, in_background, lambda: self.closing)
        )
        self.prompt = cache(self._compile_prompt)
        self.payload = cache(self._compile_payload)
        self.condition = cache(self._compile_condition)
        self.output_schema = cache(self._compile_schema)

    def _compile_prompt(self, path: StepPath) -> Prompt:
        return Prompt(self.brief.spec.step(path), self.brief.spec.params)

    def _compile_payload(self, path: StepPath) -> Payload:
        return Payload(self.brief.spec.step(path), self.brief.spec.params)

    def _compile_condition(self, path: StepPath) -> Condition | None:
        where = self.brief.spec.step(path).where
        return Condition(where, self.brief.spec.params) if where else None

    def _compile_schema(self, path: StepPath) -> OutputSchema | None:
        schema = self.brief.spec.step(path).output_schema
        return None if schema is None else OutputSchema(schema)
