"""Experiments, and their variants in the history of pins."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
down_revision = "0006"

_BYTE_ORDERED = sa.String().with_variant(sa.String(collation="C"), "postgresql")


def upgrade() -> None:
    op.create_table(
        "experiments",
        sa.Column("id", _BYTE_ORDERED, primary_key=True),
        sa.Column("prompt", sa.String(), nullable=False),
        sa.Column("started_seq", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("needs_a_workflow", sa.Boolean(), nullable=False),
        sa.Column("data", sa.String(), nullable=False),
    )
    op.create_index("ix_experiments_order", "experiments", ["prompt", "started_seq"])
    op.create_index("ix_experiments_needs_a_workflow", "experiments", ["needs_a_workflow"])
    op.add_column("pin_changes", sa.Column("variants", sa.JSON(), nullable=False, server_default="{}"))
