"""The log, its projections, and the tables beside them."""

import secrets

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_BYTE_ORDERED = sa.String().with_variant(sa.String(collation="C"), "postgresql")
_APPEND_ONLY = ("events", "suites", "suite_cases")


def upgrade() -> None:
    _create_tables()
    _refuse_changes()
    op.bulk_insert(sa.table("installation", sa.column("id")), [{"id": secrets.token_hex(6)}])


def _refuse_changes() -> None:
    if op.get_bind().dialect.name == "postgresql":
        op.execute(
            "CREATE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS "
            "$$ BEGIN RAISE EXCEPTION USING MESSAGE = TG_TABLE_NAME || ' is append-only'; END $$"
        )
        for table in _APPEND_ONLY:
            op.execute(
                f"CREATE TRIGGER {table}_only_grow BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
                "FOR EACH STATEMENT EXECUTE FUNCTION refuse_change()"
            )
        return
    for table in _APPEND_ONLY:
        for change in ("update", "delete"):
            op.execute(
                f"CREATE TRIGGER {table}_no_{change} BEFORE {change} ON {table} "
                f"BEGIN SELECT RAISE(ABORT, '{table} is append-only'); END"
            )
    # REPLACE deletes without firing those triggers, unless the connection asks for it.
    op.execute(
        "CREATE TRIGGER events_no_replace BEFORE INSERT ON events WHEN EXISTS "
        "(SELECT 1 FROM events WHERE seq = NEW.seq OR (prompt = NEW.prompt AND position = NEW.position)) "
        "BEGIN SELECT RAISE(ABORT, 'events is append-only'); END"
    )


def _create_tables() -> None:
    op.create_table(
        "calls",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("prompt", sa.String(), nullable=False),
        sa.Column("version", sa.String(), nullable=False),
        sa.Column("env", sa.String(), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("key_hash", sa.String()),
        sa.Column("reason", sa.String()),
        sa.Column("release", sa.String()),
        sa.Column("step", sa.Integer()),
        sa.Column("conversation", sa.String()),
        sa.Column("text_hash", sa.String()),
        sa.Column("model", sa.String()),
        sa.Column("latency_ms", sa.Float()),
        sa.Column("input_tokens", sa.Integer()),
        sa.Column("output_tokens", sa.Integer()),
        sa.Column("output_characters", sa.Integer()),
        sa.Column("cost", sa.Float()),
        sa.Column("error", sa.String()),
        sa.Column("invalid_output", sa.Boolean()),
        sa.Column("refusal", sa.Boolean()),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("ix_calls_draw", "calls", ["release", "step", "key_hash"])
    op.create_index("ix_calls_time", "calls", ["prompt", "at"])
    op.create_table(
        "case_results",
        sa.Column("release", sa.String(), nullable=False),
        sa.Column("case", sa.String(), nullable=False),
        sa.Column("outcome", sa.String(), nullable=False),
        sa.Column("data", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("release", "case"),
    )
    op.create_table(
        "events",
        sa.Column("seq", sa.BigInteger(), autoincrement=False, nullable=False),
        sa.Column("prompt", sa.String(), nullable=False),
        sa.Column("position", sa.BigInteger(), nullable=False),
        sa.Column("type", sa.String(), nullable=False),
        sa.Column("schema_version", sa.Integer(), nullable=False),
        sa.Column("actor", sa.String(), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("data", sa.String(), nullable=False),
        sa.Column("idempotency_key", sa.String(), nullable=False),
        sa.Column("hash", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("seq"),
        sa.UniqueConstraint("prompt", "position", name="uq_events_position"),
    )
    op.create_index("ix_events_at", "events", ["at"])
    op.create_index("ix_events_idempotency_key", "events", ["idempotency_key"])
    op.create_table("installation", sa.Column("id", sa.String(), nullable=False), sa.PrimaryKeyConstraint("id"))
    op.create_table(
        "looks",
        sa.Column("release", sa.String(), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("data", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("release"),
    )
    op.create_table(
        "nudges",
        sa.Column("release", sa.String(), nullable=False),
        sa.Column("seq", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("release"),
    )
    op.create_table(
        "pin_changes",
        sa.Column("prompt", _BYTE_ORDERED, nullable=False),
        sa.Column("env", _BYTE_ORDERED, nullable=False),
        sa.Column("seq", sa.BigInteger(), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("version", sa.String()),
        sa.Column("candidate", sa.String()),
        sa.Column("weight", sa.Float(), nullable=False),
        sa.PrimaryKeyConstraint("prompt", "env", "seq"),
    )
    op.create_table(
        "pins",
        sa.Column("prompt", _BYTE_ORDERED, nullable=False),
        sa.Column("env", _BYTE_ORDERED, nullable=False),
        sa.Column("seq", sa.BigInteger(), nullable=False),
        sa.Column("data", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("prompt", "env"),
    )
    op.create_index("ix_pins_changed", "pins", ["env", "seq"])
    op.create_table(
        "prompts",
        sa.Column("name", _BYTE_ORDERED, nullable=False),
        sa.Column("position", sa.BigInteger(), nullable=False),
        sa.Column("data", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "releases",
        sa.Column("id", _BYTE_ORDERED, nullable=False),
        sa.Column("prompt", sa.String(), nullable=False),
        sa.Column("started_seq", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("data", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("ix_releases_order", "releases", ["prompt", "started_seq"])
    op.create_index("ix_releases_state", "releases", ["state"])
    op.create_table(
        "scores",
        sa.Column("call", sa.String(), nullable=False),
        sa.Column("name", sa.String(), nullable=False),
        sa.Column("value", sa.Float(), nullable=False),
        sa.Column("at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("call", "name"),
    )
    op.create_table(
        "suite_cases",
        sa.Column("suite", sa.String(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("fingerprint", sa.String(), nullable=False),
        sa.Column("data", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("suite", "position"),
    )
    op.create_table(
        "suites",
        sa.Column("hash", sa.String(), nullable=False),
        sa.Column("cases", sa.Integer(), nullable=False),
        sa.Column("checks", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("hash"),
    )
    op.create_table(
        "tokens",
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("hash", sa.String(), nullable=False),
        sa.Column("actor", sa.String(), nullable=False),
        sa.Column("role", sa.String(), nullable=False),
        sa.Column("prefix", sa.String(), nullable=False),
        sa.Column("env", sa.String()),
        sa.Column("created_by", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True)),
        sa.Column("revoked_at", sa.DateTime(timezone=True)),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("ix_tokens_hash", "tokens", ["hash"], unique=True)
    op.create_table(
        "traffic_marks",
        sa.Column("release", sa.String(), nullable=False),
        sa.Column("batches", sa.BigInteger(), nullable=False),
        sa.PrimaryKeyConstraint("release"),
    )
    op.create_table(
        "versions",
        sa.Column("prompt", _BYTE_ORDERED, nullable=False),
        sa.Column("number", _BYTE_ORDERED, nullable=False),
        sa.Column("sort_key", _BYTE_ORDERED, nullable=False),
        sa.Column("serial", sa.Integer(), nullable=False),
        sa.Column("prerelease", sa.Boolean(), nullable=False),
        sa.Column("deprecated", sa.Boolean(), nullable=False),
        sa.Column("served", sa.Boolean(), nullable=False),
        sa.Column("data", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("prompt", "number"),
    )
    op.create_index("ix_versions_order", "versions", ["prompt", "sort_key"])
