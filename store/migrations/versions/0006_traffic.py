"""What stats read, and what retention leaves."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    for name in ("prompt", "env", "version", "comment"):
        op.add_column("scores", sa.Column(name, sa.String()))
    op.add_column("scores", sa.Column("minute", sa.Integer()))
    op.create_index("ix_scores_time", "scores", ["prompt", "minute", "env", "version", "name", "value"])
    commented = sa.text("comment IS NOT NULL")
    op.create_index(
        "ix_scores_comments", "scores", ["prompt", "at"], sqlite_where=commented, postgresql_where=commented
    )
    op.create_table(
        "totals",
        sa.Column("prompt", sa.String(), primary_key=True),
        sa.Column("grain", sa.Integer(), primary_key=True),
        sa.Column("start", sa.Integer(), primary_key=True),
        sa.Column("env", sa.String(), primary_key=True),
        sa.Column("version", sa.String(), primary_key=True),
        sa.Column("thinned", sa.Boolean(), nullable=False),
        sa.Column("data", sa.String(), nullable=False),
        sa.Column("keys", sa.LargeBinary(), nullable=False),
    )
    op.create_table(
        "score_totals",
        sa.Column("prompt", sa.String(), primary_key=True),
        sa.Column("start", sa.Integer(), primary_key=True),
        sa.Column("env", sa.String(), primary_key=True),
        sa.Column("version", sa.String(), primary_key=True),
        sa.Column("name", sa.String(), primary_key=True),
        sa.Column("count", sa.BigInteger(), nullable=False),
        sa.Column("sum", sa.Float(), nullable=False),
    )
