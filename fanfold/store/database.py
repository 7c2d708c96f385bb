"""Connections to Postgres, and the one place where its errors are translated."""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from functools import cache
from typing import Any, TypeVar

import orjson
import psycopg
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import Row, TextClause, exc, text
from sqlalchemy.ext.asyncio import AsyncConnection, create_async_engine

from fanfold.errors import ConfigError, ServiceError

T = TypeVar("T")
Rows = Sequence[Row[*tuple[Any, ...]]]

CONNECT_TIMEOUT_SECONDS = 10
OUTAGE_PATIENCE_SECONDS = 600
OUTAGE_RETRY_SECONDS = 0.5

# A Postgres that vanishes, as in a failover, closes no connection. By default a query would wait
# for it for two hours; with these, for 20 seconds.
_NOTICE_SILENCE = {
    "keepalives_idle": 5,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 20_000,
}

_PASSING_FAULTS = (
    psycopg.OperationalError,
    psycopg.InterfaceError,
    psycopg.errors.IdleInTransactionSessionTimeout,
)
_GIVE_UP_ON_FROZEN_CLIENT = "SET LOCAL idle_in_transaction_session_timeout = '15s'"


class StoreUnavailableError(ServiceError):
    """Trying again may help: Postgres is restarting, or it broke a deadlock."""


class Transaction:
    def __init__(self, connection: AsyncConnection) -> None:
        self.connection = connection

    async def query(self, sql: str, **parameters: Any) -> Rows:
        result = await self.connection.execute(_clause(sql), parameters)
        return result.all() if result.returns_rows else []

    async def lock(self, name: str) -> None:
        """Wait for every other transaction that took this name."""
        await self.query("SELECT pg_advisory_xact_lock(hashtextextended(:name, 0))", name=name)


class Database:
    def __init__(self, url: str, connections: int = 4) -> None:
        self._url = url
        self._anchor: Database | None = None
        self._engine = create_async_engine(
            "postgresql+psycopg://",
            connect_args={
                "connect_timeout": CONNECT_TIMEOUT_SECONDS,
                "application_name": "fanfold",
                "client_encoding": "utf8",
                # A plan prepared while a table was empty would scan it whole once it is full.
                "prepare_threshold": None,
                **_NOTICE_SILENCE,
                **_connection_settings(url),
            },
            isolation_level="AUTOCOMMIT",
            pool_size=connections,
            max_overflow=0,
            pool_timeout=OUTAGE_PATIENCE_SECONDS,
            json_deserializer=orjson.loads,
            hide_parameters=True,
        )

    async def query(self, sql: str, **parameters: Any) -> Rows:
        """One statement that commits by itself, so a client that freezes keeps no lock."""
        async with self._connection() as connection:
            return await Transaction(connection).query(sql, **parameters)

    @asynccontextmanager
    async def transaction(self) -> AsyncIterator[Transaction]:
        async with self._connection() as connection:
            await connection.execution_options(isolation_level="READ COMMITTED")
            async with connection.begin():
                transaction = Transaction(connection)
                await transaction.query(_GIVE_UP_ON_FROZEN_CLIENT)
                yield transaction

    async def anchor(self) -> int:
        """The Postgres process of a connection that lasts as long as this program does.

        One of the pool would not do: cancelling any query closes the connection that it ran on.
        """
        self._anchor = self._anchor or Database(self._url, connections=1)
        [(backend,)] = await asyncio.shield(self._anchor.query("SELECT pg_backend_pid()"))
        return int(backend)

    async def close(self) -> None:
        if self._anchor:
            await self._anchor.close()
        await self._engine.dispose()

    @asynccontextmanager
    async def _connection(self) -> AsyncIterator[AsyncConnection]:
        try:
            async with self._engine.connect() as connection:
                yield connection
        except exc.TimeoutError as error:
            raise StoreUnavailableError(
                "Postgres is not available: no connection came free."
            ) from error
        except (exc.DBAPIError, psycopg.Error) as error:
            cause = error.orig if isinstance(error, exc.DBAPIError) else error
            reason = str(cause).strip().partition("\n")[0]
            if isinstance(cause, _PASSING_FAULTS):
                raise StoreUnavailableError(f"Postgres is not available: {reason}") from error
            raise ServiceError(f"Postgres refused a statement: {reason}") from error


async def patiently(operation: Callable[[], Awaitable[T]]) -> T:
    """Outwait an outage of Postgres. `operation` must be safe to repeat."""
    deadline = time.monotonic() + OUTAGE_PATIENCE_SECONDS
    while True:
        try:
            return await operation()
        except StoreUnavailableError:
            if time.monotonic() > deadline:
                raise
        await asyncio.sleep(OUTAGE_RETRY_SECONDS)


def to_json(value: Any) -> str:
    """Many rows travel as one JSON parameter, which costs far less than a parameter for each."""
    return orjson.dumps(value).decode()


@cache
def _clause(sql: str) -> TextClause:
    return text(sql)


def _connection_settings(url: str) -> dict[str, Any]:
    try:
        return conninfo_to_dict(url.replace("postgresql+psycopg://", "postgresql://", 1))
    except psycopg.ProgrammingError:
        # The driver's message would quote the URL, password and all.
        raise ConfigError(
            "FANFOLD_DATABASE_URL is not a Postgres URL. "
            "Write it as postgresql://USER:PASSWORD@HOST:PORT/DATABASE."
        ) from None
