"""What a command has open: its settings, its services, and the store."""

import asyncio
from collections.abc import AsyncIterator, Coroutine, Iterator
from contextlib import ExitStack
from functools import cached_property
from typing import Any, Self, TypeVar

from cluster.services import Services
from fanfold.errors import ConfigError, ServiceError
from fanfold.settings import load_settings
from fanfold.store.database import Database
from fanfold.store.schema import migrate

T = TypeVar("T")


class Workspace:
    def __init__(self) -> None:
        self.settings = load_settings()
        self._open = ExitStack()

    def __enter__(self) -> Self:
        self._runner = self._open.enter_context(asyncio.Runner())
        self.services = self._open.enter_context(Services(self.settings))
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

    def wait(self, coroutine: Coroutine[Any, Any, T]) -> T:
        return self._runner.run(coroutine)

    def flatten(self, pages: AsyncIterator[list[T]]) -> Iterator[T]:
        async def next_page() -> list[T]:
            return await anext(pages, [])

        while page := self.wait(next_page()):
            yield from page
