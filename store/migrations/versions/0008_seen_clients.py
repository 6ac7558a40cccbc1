"""Adds the table of clients that have recently asked for prompts."""

import sqlalchemy as sa
from alembic import op

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.create_table(
        "seen_clients",
        sa.Column("env", sa.String(), primary_key=True),
        sa.Column("actor", sa.String(), primary_key=True),
        sa.Column("prefix", sa.String(), primary_key=True),
        sa.Column("features", sa.String(), primary_key=True),
        sa.Column("sdk_version", sa.String()),
        sa.Column("last_seen", sa.DateTime(timezone=True), nullable=False),
    )
