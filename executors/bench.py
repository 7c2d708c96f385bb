"""What all jobs of one run share on one executor."""

from functools import cache

from executors.committer import Committer
from executors.models import Model
from executors.reuse import AnswerFinder
from executors.structured import OutputSchema
from executors.tasks import Brief
from fanfold.providers.embeddings import Embedder
from fanfold.recipes.prompts import Condition, Prompt
from fanfold.runs import StepPath
from fanfold.store.database import Database


class Bench:
    def __init__(
        self,
        db: Database,
        brief: Brief,
        models: dict[str, Model],
        embedder: Embedder,
        committer: Committer,
    ) -> None:
        self.db = db
        self.brief = brief
        self.models = models
        self.embedder = embedder
        self.committer = committer
        self.finder = AnswerFinder(db, brief)
        self.closing = False
        """No further call may start."""
        self.prompt = cache(self._compile_prompt)
        self.condition = cache(self._compile_condition)
        self.output_schema = cache(self._compile_schema)

    def _compile_prompt(self, path: StepPath) -> Prompt:
        return Prompt(self.brief.spec.step(path), self.brief.spec.params)

    def _compile_condition(self, path: StepPath) -> Condition | None:
        where = self.brief.spec.step(path).where
        return Condition(where, self.brief.spec.params) if where else None

    def _compile_schema(self, path: StepPath) -> OutputSchema | None:
        schema = self.brief.spec.step(path).output_schema
        return None if schema is None else OutputSchema(schema)
