"""Adds the table that counts a workflow step's failed attempts."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table(
        "step_attempts",
        sa.Column("subject", sa.String(), primary_key=True),
        sa.Column("step", sa.String(), primary_key=True),
        sa.Column("awaiting_progress", sa.Boolean(), nullable=False),
        sa.Column("exceptions", sa.Integer(), nullable=False),
        sa.Column("hangs", sa.Integer(), nullable=False),
        sa.Column("lost_workers", sa.Integer(), nullable=False),
        sa.Column("cause", sa.String()),
        sa.Column("gave_up", sa.Boolean(), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
    )
