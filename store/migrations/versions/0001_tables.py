"""The log, its projections, and the tables beside them."""

import secrets
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

_BYTE_ORDERED = sa.String().with_variant(sa.String(collation="C"), "postgresql")
_MOMENT = sa.DateTime(timezone=True)
_APPEND_ONLY = ("events", "suites", "suite_cases")


def upgrade() -> None:
    _create_log()
    _create_projections()
    _create_evaluation()
    _create_operation()
    _create_traffic()
    _create_web()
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


def _create_log() -> None:
    op.create_table(
        "events",
        sa.Column("seq", sa.BigInteger(), primary_key=True, autoincrement=False),
        sa.Column("prompt", sa.String(), nullable=False),
        sa.Column("position", sa.BigInteger(), nullable=False),
        sa.Column("type", sa.String(), nullable=False),
        sa.Column("schema_version", sa.Integer(), nullable=False),
        sa.Column("actor", sa.String(), nullable=False),
        sa.Column("at", _MOMENT, nullable=False),
        sa.Column("data", sa.String(), nullable=False),
        sa.Column("idempotency_key", sa.String(), nullable=False),
        sa.Column("hash", sa.String(), nullable=False),
        sa.UniqueConstraint("prompt", "position", name="uq_events_position"),
    )
    op.create_index("ix_events_at", "events", ["at"])
    op.create_index("ix_events_idempotency_key", "events", ["idempotency_key"])
    op.create_table(
        "suites",
        sa.Column("hash", sa.String(), primary_key=True),
        sa.Column("cases", sa.Integer(), nullable=False),
        sa.Column("checks", sa.String(), nullable=False),
    )
    op.create_table(
        "suite_cases",
        sa.Column("suite", sa.String(), primary_key=True),
        sa.Column("position", sa.Integer(), primary_key=True),
        sa.Column("id", sa.String(), nullable=False),
        sa.Column("fingerprint", sa.String(), nullable=False),
        sa.Column("data", sa.String(), nullable=False),
    )


def _create_projections() -> None:
    op.create_table(
        "prompts",
        sa.Column("name", _BYTE_ORDERED, primary_key=True),
        sa.Column("position", sa.BigInteger(), nullable=False),
        sa.Column("data", sa.String(), nullable=False),
    )
    op.create_table(
        "versions",
        sa.Column("prompt", _BYTE_ORDERED, primary_key=True),
        sa.Column("number", _BYTE_ORDERED, primary_key=True),
        sa.Column("sort_key", _BYTE_ORDERED, nullable=False),
        sa.Column("serial", sa.Integer(), nullable=False),
        sa.Column("prerelease", sa.Boolean(), nullable=False),
        sa.Column("deprecated", sa.Boolean(), nullable=False),
        sa.Column("served", sa.Boolean(), nullable=False),
        sa.Column("about", sa.String(), nullable=False),
        sa.Column("data", sa.String(), nullable=False),
    )
    op.create_index("ix_versions_order", "versions", ["prompt", "sort_key"])
    op.create_table(
        "layers",
        sa.Column("layer", _BYTE_ORDERED, primary_key=True),
        sa.Column("layer_number", _BYTE_ORDERED, primary_key=True),
        sa.Column("prompt", _BYTE_ORDERED, primary_key=True),
        sa.Column("number", _BYTE_ORDERED, primary_key=True),
    )
    op.create_table(
        "releases",
        sa.Column("id", _BYTE_ORDERED, primary_key=True),
        sa.Column("prompt", sa.String(), nullable=False),
        sa.Column("started_seq", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("version", sa.String(), nullable=False),
        sa.Column("data", sa.String(), nullable=False),
    )
    op.create_index("ix_releases_order", "releases", ["prompt", "started_seq"])
    op.create_index("ix_releases_state", "releases", ["state"])
    op.create_index("ix_releases_version", "releases", ["prompt", "version", "started_seq"])
    op.create_table(
        "experiments",
        sa.Column("id", _BYTE_ORDERED, primary_key=True),
        sa.Column("prompt", sa.String(), nullable=False),
        sa.Column("started_seq", sa.BigInteger(), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("needs_a_workflow", sa.Boolean(), nullable=False),
        sa.Column("data", sa.String(), nullable=False),
    )
    op.create_index("ix_experiments_needs_a_workflow", "experiments", ["needs_a_workflow"])
    op.create_index("ix_experiments_order", "experiments", ["prompt", "started_seq"])
    op.create_table(
        "pins",
        sa.Column("prompt", _BYTE_ORDERED, primary_key=True),
        sa.Column("env", _BYTE_ORDERED, primary_key=True),
        sa.Column("seq", sa.BigInteger(), nullable=False),
        sa.Column("data", sa.String(), nullable=False),
    )
    op.create_index("ix_pins_changed", "pins", ["env", "seq"])
    op.create_table(
        "pin_changes",
        sa.Column("prompt", _BYTE_ORDERED, primary_key=True),
        sa.Column("env", _BYTE_ORDERED, primary_key=True),
        sa.Column("seq", sa.BigInteger(), primary_key=True),
        sa.Column("at", _MOMENT, nullable=False),
        sa.Column("version", sa.String()),
        sa.Column("candidate", sa.String()),
        sa.Column("weight", sa.Float(), nullable=False),
        sa.Column("variants", sa.JSON(), nullable=False),
    )


def _create_evaluation() -> None:
    op.create_table(
        "case_results",
        sa.Column("release", sa.String(), primary_key=True),
        sa.Column("case", sa.String(), primary_key=True),
        sa.Column("outcome", sa.String(), nullable=False),
        sa.Column("data", sa.String(), nullable=False),
        sa.Column("position", sa.Integer(), nullable=False),
        sa.Column("change", sa.String()),
    )
    op.create_table(
        "cached_replies",
        sa.Column("key", sa.String(), primary_key=True),
        sa.Column("at", sa.Float(), nullable=False),
        sa.Column("answer", sa.String(), nullable=False),
    )
    op.create_index("ix_cached_replies_at", "cached_replies", ["at"])


def _create_operation() -> None:
    op.create_table(
        "installation",
        sa.Column("id", sa.String(), primary_key=True),
    )
    op.create_table(
        "tokens",
        sa.Column("id", sa.String(), primary_key=True),
        sa.Column("hash", sa.String(), nullable=False),
        sa.Column("actor", sa.String(), nullable=False),
        sa.Column("role", sa.String(), nullable=False),
        sa.Column("prefix", sa.String(), nullable=False),
        sa.Column("env", sa.String()),
        sa.Column("created_by", sa.String(), nullable=False),
        sa.Column("created_at", _MOMENT, nullable=False),
        sa.Column("expires_at", _MOMENT),
        sa.Column("revoked_at", _MOMENT),
    )
    op.create_index("ix_tokens_hash", "tokens", ["hash"], unique=True)
    op.create_table(
        "nudges",
        sa.Column("subject", sa.String(), primary_key=True),
        sa.Column("ticket", sa.String(), nullable=False),
        sa.Column("owed_since", _MOMENT, nullable=False),
        sa.Column("trace", sa.String()),
    )
    op.create_table(
        "sleepers",
        sa.Column("subject", sa.String(), primary_key=True),
        sa.Column("batches", sa.BigInteger(), nullable=False),
    )
    op.create_table(
        "webhooks",
        sa.Column("id", sa.String(), primary_key=True),
        sa.Column("url", sa.String(), nullable=False),
        sa.Column("secret", sa.String(), nullable=False),
        sa.Column("subscription", sa.String(), nullable=False),
        sa.Column("created_by", sa.String(), nullable=False),
        sa.Column("created_at", _MOMENT, nullable=False),
        sa.Column("cursor", sa.BigInteger(), nullable=False),
        sa.Column("leased_until", _MOMENT, nullable=False),
    )
    op.create_table(
        "webhook_deliveries",
        sa.Column("id", sa.String(), primary_key=True),
        sa.Column("webhook", sa.String(), nullable=False),
        sa.Column("seq", sa.BigInteger(), nullable=False),
        sa.Column("type", sa.String(), nullable=False),
        sa.Column("prompt", sa.String()),
        sa.Column("body", sa.String(), nullable=False),
        sa.Column("created_at", _MOMENT, nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("due_at", _MOMENT, nullable=False),
        sa.Column("failures", sa.Integer(), nullable=False),
        sa.Column("attempts", sa.String(), nullable=False),
    )
    op.create_index("ix_webhook_deliveries_due", "webhook_deliveries", ["webhook", "state", "due_at"])
    op.create_index("ix_webhook_deliveries_order", "webhook_deliveries", ["webhook", "created_at"])


def _create_traffic() -> None:
    op.create_table(
        "calls",
        sa.Column("id", sa.String(), primary_key=True),
        sa.Column("prompt", sa.String(), nullable=False),
        sa.Column("version", sa.String(), nullable=False),
        sa.Column("env", sa.String(), nullable=False),
        sa.Column("at", _MOMENT, nullable=False),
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
    )
    op.create_index(
        "ix_calls_draw",
        "calls",
        [
            "release",
            "step",
            "key_hash",
            "error",
            "invalid_output",
            "refusal",
            "latency_ms",
            "input_tokens",
            "output_tokens",
            "cost",
        ],
        **_where("release IS NOT NULL"),
    )
    op.create_index("ix_calls_time", "calls", ["prompt", "at"])
    op.create_table(
        "scores",
        sa.Column("call", sa.String(), primary_key=True),
        sa.Column("name", sa.String(), primary_key=True),
        sa.Column("value", sa.Float(), nullable=False),
        sa.Column("at", _MOMENT, nullable=False),
        sa.Column("release", sa.String()),
        sa.Column("step", sa.Integer()),
        sa.Column("key_hash", sa.String()),
        sa.Column("prompt", sa.String()),
        sa.Column("env", sa.String()),
        sa.Column("version", sa.String()),
        sa.Column("minute", sa.Integer()),
        sa.Column("comment", sa.String()),
    )
    op.create_index("ix_scores_comments", "scores", ["prompt", "at"], **_where("comment IS NOT NULL"))
    op.create_index("ix_scores_draw", "scores", ["release", "name"], **_where("release IS NOT NULL"))
    op.create_index("ix_scores_time", "scores", ["prompt", "minute", "env", "version", "name", "value"])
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
    op.create_table(
        "traffic_marks",
        sa.Column("release", sa.String(), primary_key=True),
        sa.Column("batches", sa.BigInteger(), nullable=False),
    )
    op.create_table(
        "looks",
        sa.Column("release", sa.String(), primary_key=True),
        sa.Column("at", _MOMENT, primary_key=True),
        sa.Column("data", sa.String(), nullable=False),
    )
    op.create_table(
        "captures",
        sa.Column("call", sa.String(), primary_key=True),
        sa.Column("prompt", sa.String(), nullable=False),
        sa.Column("version", sa.String(), nullable=False),
        sa.Column("env", sa.String(), nullable=False),
        sa.Column("key_hash", sa.String()),
        sa.Column("at", _MOMENT, nullable=False),
        sa.Column("inputs", sa.String(), nullable=False),
    )
    op.create_index("ix_captures_time", "captures", ["prompt", "at"])
    op.create_table(
        "replays",
        sa.Column("release", sa.String(), primary_key=True),
        sa.Column("call", sa.String(), primary_key=True),
        sa.Column("data", sa.String(), nullable=False),
    )


def _create_web() -> None:
    op.create_table(
        "sign_ins",
        sa.Column("hash", sa.String(), primary_key=True),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("token", sa.String(), nullable=False),
        sa.Column("expires_at", _MOMENT, nullable=False),
    )
    op.create_index("ix_sign_ins_expires_at", "sign_ins", ["expires_at"])


def _where(condition: str) -> dict[str, Any]:
    return {"sqlite_where": sa.text(condition), "postgresql_where": sa.text(condition)}
