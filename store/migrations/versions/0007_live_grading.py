"""Stores captured replies, and the jobs that grade them."""

import sqlalchemy as sa
from alembic import op

revision = "0007"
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
        sa.Column("owner", sa.String()),
        sa.Column("kind", sa.String()),
        sa.Column("attempts", sa.Integer()),
        sa.Column("claim", sa.String()),
        sa.Column("claimed_until", sa.DateTime(timezone=True)),
        sa.Column("cause", sa.String()),
    )
    op.create_index("ix_grades_draw", "grades", ["release", "metric", "step", "key_hash"])
    op.create_index("ix_grades_queue", "grades", ["state", "kind", "prompt", "queued_at"])
    op.create_index("ix_grades_owner", "grades", ["owner", "state"])
    rubric, once = sa.text("kind = 'rubric'"), ["owner", "metric", "step", "key_hash"]
    op.create_index("ix_grades_rubric", "grades", once, unique=True, sqlite_where=rubric, postgresql_where=rubric)
    op.create_table(
        "new_samples",
        sa.Column("call", sa.String(), primary_key=True),
        sa.Column("prompt", sa.String(), primary_key=True),
        sa.Column("env", sa.String(), primary_key=True),
        sa.Column("queued_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("due_at", sa.DateTime(timezone=True), nullable=False, index=True),
    )
    op.create_table(
        "graders",
        sa.Column("owner", sa.String(), primary_key=True),
        sa.Column("content", sa.String(), nullable=False),
        sa.Column("calls", sa.Integer(), nullable=False),
        sa.Column("spend", sa.Float(), nullable=False),
        sa.Column("problem", sa.String()),
    )
    op.create_table(
        "grading_days",
        sa.Column("prompt", sa.String(), primary_key=True),
        sa.Column("day", sa.Date(), primary_key=True),
        sa.Column("calls", sa.Integer(), nullable=False),
        sa.Column("spend", sa.Float(), nullable=False),
    )
