"""Stores the answers of shadow runs."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.create_table(
        "shadow_answers",
        sa.Column("release", sa.String(), primary_key=True),
        sa.Column("call", sa.String(), primary_key=True),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("rank", sa.Integer(), nullable=False),
        sa.Column("data", sa.String(), nullable=False),
    )
    op.create_index("ix_shadow_answers_call", "shadow_answers", ["call"])
    op.create_index("ix_shadow_answers_at", "shadow_answers", ["at"])
