"""What the batched calls of one run share on one executor."""

import asyncio
from functools import partial

from executors.batching.follower import Surroundings
from executors.batching.sender import Sender
from fanfold.config import ModelSettings
from fanfold.providers.batches import load_batch_api
from fanfold.store.batches import Sent, find_items
from fanfold.store.database import patiently


class BatchOffice:
    def __init__(self, around: Surroundings) -> None:
        self._around = around
        self._senders: dict[str, Sender] = {}
        self._opening = asyncio.Lock()
        self._questions: dict[str, asyncio.Future[Sent | None]] = {}
        self._is_answering = False

    async def sender(self, model: ModelSettings) -> Sender:
        if model.name not in self._senders:
            async with self._opening:
                if model.name not in self._senders:
                    sender = Sender(self._around, model, await load_batch_api(model))
                    self._senders[model.name] = sender
                    self._around.in_background(sender.run())
        return self._senders[model.name]

    def find(self, item_id: str) -> "asyncio.Future[Sent | None]":
        """Has the item been sent before? Many such questions share one query."""
        answer = self._questions[item_id] = asyncio.get_running_loop().create_future()
        if not self._is_answering:
            self._is_answering = True
            self._around.in_background(self._answer_all())
        return answer

    async def finish_sending(self) -> None:
        for sender in list(self._senders.values()):
            async with sender.sending:
                pass

    async def _answer_all(self) -> None:
        while self._questions:
            questions, self._questions = self._questions, {}
            found = await patiently(partial(find_items, self._around.db, list(questions)))
            for item_id, answer in questions.items():
                if not answer.done():
                    answer.set_result(found.get(item_id))
        self._is_answering = False
