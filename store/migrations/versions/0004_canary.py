"""What the judge and shadow runs read and keep."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    _index_draws()
    op.drop_table("looks")
    op.create_table(
        "looks",
        sa.Column("release", sa.String(), primary_key=True),
        sa.Column("at", sa.DateTime(timezone=True), primary_key=True),
        sa.Column("data", sa.String(), nullable=False),
    )
    op.create_table(
        "captures",
        sa.Column("call", sa.String(), primary_key=True),
        sa.Column("prompt", sa.String(), nullable=False),
        sa.Column("version", sa.String(), nullable=False),
        sa.Column("env", sa.String(), nullable=False),
        sa.Column("key_hash", sa.String()),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("inputs", sa.String(), nullable=False),
    )
    op.create_index("ix_captures_time", "captures", ["prompt", "at"])
    op.create_table(
        "replays",
        sa.Column("release", sa.String(), primary_key=True),
        sa.Column("call", sa.String(), primary_key=True),
        sa.Column("data", sa.String(), nullable=False),
    )


def _index_draws() -> None:
    op.add_column("scores", sa.Column("release", sa.String()))
    op.add_column("scores", sa.Column("step", sa.Integer()))
    op.add_column("scores", sa.Column("key_hash", sa.String()))
    op.drop_index("ix_calls_draw", "calls")
    drawn = sa.text("release IS NOT NULL")
    measures = ["error", "invalid_output", "refusal", "latency_ms", "input_tokens", "output_tokens", "cost"]
    for table, columns in {"calls": ["step", "key_hash", *measures], "scores": ["name"]}.items():
        op.create_index(f"ix_{table}_draw", table, ["release", *columns], sqlite_where=drawn, postgresql_where=drawn)
