"""The tables of: evaluation."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("case_results", sa.Column("position", sa.Integer(), nullable=True))
    op.add_column("case_results", sa.Column("change", sa.String(), nullable=True))
    op.create_table(
        "cached_replies",
        sa.Column("key", sa.String(), nullable=False),
        sa.Column("at", sa.Float(), nullable=False),
        sa.Column("answer", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("key"),
    )
    op.create_index("ix_cached_replies_at", "cached_replies", ["at"])
