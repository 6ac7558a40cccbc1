"""Runs the migrations for Alembic, inside the transaction of `store.upgrade.migrate`."""

from alembic import context

context.configure(connection=context.config.attributes["connection"], transactional_ddl=True)
context.run_migrations()
