"""Brings a database up to this program's schema."""

from functools import cache
from pathlib import Path

from sqlalchemy import Connection

from fanfold.errors import ConfigError
from fanfold.store.database import Database, Transaction

MIGRATIONS = Path(__file__).with_name("migrations")
VERSION_TABLE = "fanfold_version"


@cache
def known_revisions() -> list[str]:
    return sorted(path.name.partition("_")[0] for path in MIGRATIONS.glob("versions/[0-9]*.py"))


async def migrate(db: Database) -> None:
    """Safe to call from many processes at once: one migrates, and the others wait."""
    revisions = known_revisions()
    async with db.transaction() as transaction:
        await transaction.lock("fanfold schema")
        stored = await _stored_revision(transaction)
        if stored is not None and stored not in revisions:
            raise ConfigError(
                f"The database has schema {stored}, from a newer Fanfold; this one knows schemas "
                f"up to {revisions[-1]}. Upgrade Fanfold. Nothing was changed."
            )
        if stored != revisions[-1]:
            await transaction.connection.run_sync(_upgrade)


async def newer_revision(db: Database) -> str | None:
    """The stored schema, if a newer Fanfold has migrated the database."""
    [(stored,)] = await db.query(f"SELECT version_num FROM {VERSION_TABLE}")
    return None if stored in known_revisions() else str(stored)


async def _stored_revision(transaction: Transaction) -> str | None:
    sql = "SELECT 1 FROM pg_class WHERE relname = :name AND pg_table_is_visible(oid)"
    table = await transaction.query(sql, name=VERSION_TABLE)
    rows = await transaction.query(f"SELECT version_num FROM {VERSION_TABLE}") if table else []
    return rows[0].version_num if rows else None


def _upgrade(connection: Connection) -> None:
    # Alembic is slow to import, and most starts have nothing to migrate.
    from alembic import command
    from alembic.config import Config

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    command.upgrade(config, "head")
