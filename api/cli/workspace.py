"""What a command has open: its settings, its services, and the store."""

import asyncio
from collections.abc import AsyncIterator, Coroutine, Iterator
from contextlib import ExitStack, suppress
from functools import cached_property
from typing import Any, Self, TypeVar

from cluster.services import Services
from fanfold.config import Config, load_config
from fanfold.errors import ConfigError, ServiceError
from fanfold.intake import Intake
from fanfold.settings import load_settings
from fanfold.signals import Signals
from fanfold.store.database import Database
from fanfold.store.schema import migrate

T = TypeVar("T")


class Workspace:
    def __init__(self, *, dashboard: bool = False) -> None:
        self.settings = load_settings()
        self._dashboard = dashboard and self.settings.ray_dashboard
        self._open = ExitStack()

    def __enter__(self) -> Self:
        self._runner = self._open.enter_context(asyncio.Runner())
        self.services = self._open.enter_context(Services(self.settings, dashboard=self._dashboard))
        return self

    def __exit__(self, *_: object) -> None:
        self._open.close()

    @cached_property
    def db(self) -> Database:
        db = Database(self.services.database_url())
        self._open.callback(lambda: self.wait(db.close()))
        try:
            self.wait(migrate(db))
        except ServiceError as error:
            if self.settings.database_url is None:
                raise
            raise ConfigError(f"Cannot use FANFOLD_DATABASE_URL. {error}") from error
        return db

    @cached_property
    def config(self) -> Config:
        return load_config(self.settings)

    @cached_property
    def signals(self) -> Signals:
        signals = Signals(self.services.redis_url())
        self._open.callback(lambda: self.wait(signals.close()))
        return signals

    @cached_property
    def intake(self) -> Intake:
        config = Config()
        with suppress(ConfigError):  # a slip in the file must not keep a run from being cancelled
            config = self.config
        return Intake(self.db, self.signals, self.settings, config)

    def wait(self, coroutine: Coroutine[Any, Any, T]) -> T:
        return self._runner.run(coroutine)

    def flatten(self, pages: AsyncIterator[list[T]]) -> Iterator[T]:
        async def next_page() -> list[T]:
            return await anext(pages, [])

        while page := self.wait(next_page()):
            yield from page
