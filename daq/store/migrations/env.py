"""Alembic runs this inside the transaction that `Database` has opened and locked."""

from alembic import context

from daq.store.tables import VERSION_TABLE

context.configure(connection=context.config.attributes["connection"], version_table=VERSION_TABLE)
with context.begin_transaction():
    context.run_migrations()
