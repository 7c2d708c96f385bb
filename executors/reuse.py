"""Looks up stored answers for many jobs at a time."""

import asyncio
import hashlib
from collections import Counter
from typing import Any

import orjson

from executors.tasks import Brief
from fanfold import ids
from fanfold.config import ModelSettings
from fanfold.errors import ServiceError
from fanfold.job_types.definition import JobDefinition
from fanfold.providers.chat import ChatRequest
from fanfold.store.commits import FencedError, is_writer
from fanfold.store.database import Database, patiently
from fanfold.store.reuse import StoredAnswer, Wanted, claim_answers

SEARCHES_PER_REQUEST = 8
"""For one request in one query. A search may pass over every answer to that request."""
REMEMBERED_REQUESTS = 50_000


def request_hash(project_id: str, model: ModelSettings, request: ChatRequest) -> str:
    """Covers everything that determines an answer. Changing it would orphan all stored answers."""
    determinants = [
        project_id,
        model.provider,
        model.base_url,
        model.model,
        [(message["role"], message["content"]) for message in request.messages],
        request.max_output_tokens,
        request.temperature,
        request.output_schema,
    ]
    return hashlib.sha256(orjson.dumps(determinants)).hexdigest()[:32]


def payload_hash(project_id: str, definition: JobDefinition[Any], payload: Any) -> str:
    """The same for a job of a registered type."""
    return ids.digest([project_id, definition.type, definition.version, payload])


Question = tuple[str, str, "asyncio.Future[StoredAnswer | None]"]


class AnswerFinder:
    def __init__(self, db: Database, brief: Brief) -> None:
        self._db = db
        self._brief = brief
        self._questions: list[Question] = []
        self._answering: asyncio.Task[None] | None = None
        self._used_up: set[str] = set()
        """Requests that have no unclaimed answer left."""

    def find(self, job_id: str, request_hash: str) -> "asyncio.Future[StoredAnswer | None]":
        future = asyncio.get_running_loop().create_future()
        self._questions.append((job_id, request_hash, future))
        if self._answering is None:
            self._answering = asyncio.create_task(self._answer_all())
        return future

    async def _answer_all(self) -> None:
        while self._questions:
            questions, self._questions = self._questions, []
            try:
                self._questions += await self._answer(questions)
            except (FencedError, ServiceError) as error:
                for *_, future in questions:
                    if not future.done():
                        future.set_exception(error)
        self._answering = None

    async def _answer(self, questions: list[Question]) -> list[Question]:
        """Returns the questions that must be asked again."""
        run_id, spec, writer = self._brief.run_id, self._brief.spec, self._brief.writer
        if len(self._used_up) > REMEMBERED_REQUESTS:
            self._used_up.clear()
        askers: Counter[str] = Counter()
        wanted = []
        for job_id, hash, _future in questions:
            askers[hash] += 1
            may_search = spec.cache and hash not in self._used_up
            wanted.append(Wanted(job_id, hash, may_search and askers[hash] <= SEARCHES_PER_REQUEST))
        found = await patiently(
            lambda: claim_answers(self._db, run_id, writer, wanted, other_runs=spec.cache)
        )
        if found and not any(found.values()):  # nobody won: perhaps this writer cannot
            await self._check_fence()
        self._used_up.update(w.request_hash for w in wanted if w.search and w.job_id not in found)
        again = []
        for job_id, hash, future in questions:
            if future.done():
                continue
            if found.get(job_id):
                future.set_result(found[job_id])
            elif job_id not in found and (hash in self._used_up or not spec.cache):
                future.set_result(None)
            else:
                again.append((job_id, hash, future))
        return again

    async def _check_fence(self) -> None:
        run_id, writer = self._brief.run_id, self._brief.writer
        if not await patiently(lambda: is_writer(self._db, run_id, writer)):
            raise FencedError(writer)
