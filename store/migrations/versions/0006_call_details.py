"""Stores cancellations, first tokens, cached tokens and classes of failure, and counts the calls of each arm."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

_MOMENT = sa.DateTime(timezone=True)
_ANALYSED = ("error", "invalid_output", "refusal", "latency_ms", "input_tokens", "output_tokens", "cost")


def upgrade() -> None:
    _extend_calls()
    _count_arms()


def _extend_calls() -> None:
    op.add_column("calls", sa.Column("cancelled", sa.Boolean()))
    op.add_column("calls", sa.Column("first_token_ms", sa.Float()))
    op.add_column("calls", sa.Column("cache_read_tokens", sa.Integer()))
    op.add_column("calls", sa.Column("cache_write_tokens", sa.Integer()))
    op.add_column("calls", sa.Column("invalid_reason", sa.String()))
    op.add_column("calls", sa.Column("unreadable", sa.String()))
    op.add_column("calls", sa.Column("model_answered", sa.Boolean()))
    op.drop_index("ix_calls_draw", "calls")
    columns = ["release", "step", "key_hash", *_ANALYSED, "cancelled", "first_token_ms"]
    routed = sa.text("release IS NOT NULL")
    op.create_index("ix_calls_draw", "calls", columns, sqlite_where=routed, postgresql_where=routed)


def _count_arms() -> None:
    """Counts the stored calls too, so that a canary in flight does not seem to have lost its calls."""
    op.create_table(
        "starts",
        sa.Column("id", sa.String(), primary_key=True),
        sa.Column("release", sa.String(), nullable=False),
        sa.Column("at", _MOMENT, nullable=False),
    )
    op.create_index("ix_starts_release", "starts", ["release"])
    op.create_table(
        "arm_totals",
        sa.Column("release", sa.String(), primary_key=True),
        sa.Column("version", sa.String(), primary_key=True),
        sa.Column("step", sa.Integer(), primary_key=True),
        sa.Column("started", sa.BigInteger(), nullable=False),
        sa.Column("reported", sa.BigInteger(), nullable=False),
        sa.Column("breakdowns", sa.String(), nullable=False),
        sa.Column("at", _MOMENT, nullable=False),
    )
    op.execute(
        "INSERT INTO arm_totals (release, version, step, started, reported, breakdowns, at) "
        "SELECT release, version, step, 0, count(*), "
        """'{"errors": {"(unknown)": ' || count(error) || '}, "invalid_outputs": {"(unknown)": ' """
        "|| count(CASE WHEN invalid_output THEN 1 END) || '}}', max(at) "
        "FROM calls WHERE release IS NOT NULL AND step IS NOT NULL GROUP BY release, version, step"
    )
