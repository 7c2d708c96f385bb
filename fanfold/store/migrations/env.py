"""Alembic runs this file. `fanfold.store.schema` hands it a connection that holds the lock."""

from alembic import context

from fanfold.store.schema import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
context.run_migrations()
