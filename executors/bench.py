"""What all jobs of one run share on one executor."""

import asyncio
from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

from executors.batching.follower import InBackground, Surroundings
from executors.batching.office import BatchOffice
from executors.committer import Committer
from executors.halts import Halts
from executors.models import Model
from executors.places import Places
from executors.purse import Purse
from executors.reuse import AnswerFinder
from executors.tasks import Brief
from executors.templates import Templates
from fanfold.providers.embeddings import Embedder
from fanfold.recipes.models import RetryPolicy
from fanfold.settings import Settings
from fanfold.signals import Signals
from fanfold.store.database import Database

if TYPE_CHECKING:
    from executors.work import Work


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
        self.signals = kit.signals
        self.settings = kit.settings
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
        self.children_at_hand: set[Work] = set()
        """Those that their parents carry out themselves, unknown to the planner."""
        self.closing = False
        """No further call may start."""
        self.batches = BatchOffice(
            Surroundings(db, brief, kit.settings, halts, in_background, lambda: self.closing)
        )
        self.templates = Templates(brief.spec)
