"""Books an executor's calls on the cluster's timeline, and shares what replies say of the limits.

It goes to Postgres a few times a second, however many calls there are, and never to Redis.
"""

import asyncio
import math
import random
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from executors.gate import Gate
from executors.rates.guessing import Guess, revised, started_afresh
from executors.rates.metering import Call, Metering
from executors.rates.pace import Pace
from executors.rates.timeline import Timeline
from fanfold import ids
from fanfold.config import ModelSettings
from fanfold.errors import Fault, ProviderError
from fanfold.providers.chat import Answer
from fanfold.providers.rate_hints import stated_limits
from fanfold.signals import doze
from fanfold.store import limits
from fanfold.store.database import Database, StoreUnavailableError

USED_SHARE = 0.98
"""Of a limit. The rest absorbs the uneven delays on the way to the provider."""
REVIEW_SECONDS = 0.1
UNLIMITED_REVIEW_SECONDS = 1.0
SHORTEST_PAUSE_SECONDS = 0.02
IDLE_SECONDS = 2.0
HEARSAY_SECONDS = 2.5
"""By then an executor has heard what any other has to tell."""
ANSWER_NEWS_SECONDS = 5.0
QUOTA_PERIOD_SECONDS = 70.0
"""A provider that counts by the minute may refuse everything for nearly that long."""
CLOCK_SAMPLES = 20


class Record(NamedTuple):
    """What executors share of one model. Its times are on the database's clock."""

    busy_until: Mapping[str, float] = {}
    stated: Mapping[str, float] = {}
    guess: Guess = Guess()
    answered_at: float = 0.0
    pending_at: float = 0.0
    """When a call was last seen in flight, while there had been no answer for long."""

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Record":
        return cls(**{**stored, "guess": Guess(**stored.get("guess", {}))})

    def as_json(self) -> dict[str, Any]:
        return {**self._asdict(), "guess": self.guess._asdict()}


def rates_for(model: ModelSettings, record: Record) -> dict[str, float]:
    """For a second. What is configured overrides what is stated; a guess can only lower them."""
    configured = {"requests": model.requests_per_minute, "tokens": model.tokens_per_minute}
    known = {**record.stated, **{meter: limit for meter, limit in configured.items() if limit}}
    rates = {meter: limit / 60 * USED_SHARE for meter, limit in known.items()}
    if record.guess.rate:
        rates["requests"] = min(record.guess.rate, rates.get("requests", math.inf))
    return rates


class RateKeeper:
    def __init__(self, db: Database, model: ModelSettings) -> None:
        self._db = db
        self._model = model
        self._key = record_key(model)
        self._metering = Metering(model)
        self._pace = Pace(self._metering)
        self.gate = Gate(self._pace)
        self._record = Record()
        self._newly_stated: Mapping[str, float] | None = None
        self._sent = self._refused = 0
        self._answered_at = self._pending_at = self._busy_at = -math.inf
        self._clock_offsets: deque[float] = deque(maxlen=CLOCK_SAMPLES)
        self._task = asyncio.create_task(self._keep())

    @property
    def is_answering(self) -> bool:
        """Some executor has lately had an answer. So a refusal only means that we must wait."""
        return time.monotonic() - self._answered_at < QUOTA_PERIOD_SECONDS

    @property
    def is_paced(self) -> bool:
        return bool(self._pace.rates)

    async def turns_out_to_answer(self) -> bool:
        """Wait for as long as a call is in flight on any executor, and none has been answered."""
        began = time.monotonic()
        while not self.is_answering:
            now = self._busy_at = time.monotonic()
            is_quiet = now - max(began, self._pending_at) > HEARSAY_SECONDS
            if is_quiet or now - began > self._model.timeout_seconds:
                return False
            await asyncio.sleep(REVIEW_SECONDS)
        return True

    def note_start(self) -> None:
        self._sent += 1

    def note_answer(self, call: Call, answer: Answer) -> None:
        self._answered_at = time.monotonic()
        self._note_headers(answer.headers)
        read, written = answer.input_tokens, answer.output_tokens
        if read and written is not None:
            self._metering.note_usage(call, read, written)
            if call.charged:
                self._pace.owe(self._metering.counted(call, read, written), instead_of=call.charged)

    def note_failure(self, call: Call, error: ProviderError) -> None:
        """Turns the error into "too long" if no wait would let the call through."""
        self._note_headers(error.headers)
        limit = self._metering.outgrown_limit(call)
        if limit and error.fault in (Fault.SLOW_DOWN, Fault.TOO_LONG):
            # Anthropic refuses such a call in the same words as any other that is over its limit.
            error.fault, error.type = Fault.TOO_LONG, Fault.TOO_LONG.value
            error.context_window = error.context_window or math.ceil(limit)
        # Other failed calls stay charged, since OpenAI counts them.
        if error.fault is Fault.TOO_LONG and call.charged:
            self._pace.owe({"requests": 1}, instead_of=call.charged)
        elif error.fault is Fault.SLOW_DOWN:
            self._refused += 1
            self._pace.wanted.set()
            if error.retry_after_seconds:
                self.gate.close_for(error.retry_after_seconds)  # it speaks for all calls

    def close(self) -> None:
        self._task.cancel()

    def _note_headers(self, headers: Mapping[str, str]) -> None:
        stated = stated_limits(headers)
        if stated and stated != self._metering.stated:
            self._metering.stated = self._newly_stated = stated
            self._pace.rates = self._pace.rates or None  # no more unpaced calls until the review
            self._pace.wanted.set()

    async def _keep(self) -> None:
        pace = self._pace
        while True:
            if self.gate.is_in_use or self._sent:
                self._busy_at = time.monotonic()
            elif time.monotonic() - self._busy_at > IDLE_SECONDS:
                pace.rates = None  # others may learn of a limit meanwhile
                await pace.wanted.wait()
                self._busy_at = time.monotonic()
            pace.wanted.clear()
            is_done = True
            with suppress(StoreUnavailableError):
                is_done = await self._review()
            # At random, or two executors that collided would do so again.
            await asyncio.sleep(SHORTEST_PAUSE_SECONDS * random.uniform(0.5, 1.5))
            if is_done:
                is_watchful = pace.rates != {} or self._record.guess.round_began is not None
                seconds = REVIEW_SECONDS if is_watchful else UNLIMITED_REVIEW_SECONDS
                await doze(pace.wanted, seconds)

    async def _review(self) -> bool:
        """False if another executor changed the record meanwhile. Then nothing has changed here."""
        pace = self._pace
        version, stored, now = await limits.read_record(self._db, self._key)
        # A reply that was slow makes the database's clock seem behind, so trust the quickest.
        self._clock_offsets.append(time.monotonic() - now)
        offset = min(self._clock_offsets)
        before = Record.from_json(stored)
        sent, refused, stated, owed = self._sent, self._refused, self._newly_stated, dict(pace.owed)

        record = self._with_signs_of_life(self._with_lessons(before, now), now, offset)
        timeline = Timeline(record.busy_until, rates_for(self._model, record), now)
        timeline.correct(owed)
        waiting, room = self.gate.in_turn(), self.gate.room
        tickets = pace.book(timeline, waiting, room, time.monotonic()) if timeline.rates else []
        record = record._replace(busy_until=timeline.busy_until)
        if record != before and not await limits.replace_record(
            self._db, self._key, version, record.as_json()
        ):
            return False

        # What came in during the write is kept for the next review.
        self._sent -= sent
        self._refused -= refused
        if self._newly_stated is stated:
            self._newly_stated, self._metering.stated = None, record.stated
        self._answered_at = max(self._answered_at, record.answered_at + offset)
        self._pending_at = record.pending_at + offset
        self._record = record
        pace.owe({}, instead_of=owed)
        pace.receive(tickets, timeline, offset)
        self.gate.admit()
        return True

    def _with_signs_of_life(self, record: Record, now: float, offset: float) -> Record:
        if self._answered_at - offset > record.answered_at + ANSWER_NEWS_SECONDS:
            return record._replace(answered_at=self._answered_at - offset)
        if self.gate.in_flight and not self.is_answering:
            return record._replace(pending_at=now)
        return record

    def _with_lessons(self, record: Record, now: float) -> Record:
        if self._newly_stated and self._newly_stated != record.stated:
            # The refusals so far came from not knowing this.
            return record._replace(stated=self._newly_stated, guess=started_afresh(now))
        # The count starts from the calls that were refused or may yet be, not from all before them.
        is_counting = self._record.guess.round_began is not None
        sent = self._sent if is_counting else self._refused + self.gate.in_flight
        return record._replace(guess=revised(record.guess, sent, self._refused, now))


def record_key(model: ModelSettings) -> str:
    """Providers limit a model for an account, whatever name the configuration gives it."""
    account = model.base_url, model.api_key_env, model.model
    return ids.place(*map(str, (*account, model.requests_per_minute, model.tokens_per_minute)))
