"""Stores captured replies, and the jobs that grade them."""

import sqlalchemy as sa
from alembic import op

revision = "0009"
down_revision = "0006"


def upgrade() -> None:
    op.add_column("captures", sa.Column("outputs", sa.String()))
    op.create_table(
        "grades",
        sa.Column("call", sa.String(), primary_key=True),
        sa.Column("metric", sa.String(), primary_key=True),
        sa.Column("prompt", sa.String(), nullable=False),
        sa.Column("release", sa.String()),
        sa.Column("step", sa.Integer()),
        sa.Column("key_hash", sa.String()),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("queued_at", sa.DateTime(timezone=True), nullable=False),
    )
    op.create_index("ix_grades_draw", "grades", ["release", "metric", "step", "key_hash"])
