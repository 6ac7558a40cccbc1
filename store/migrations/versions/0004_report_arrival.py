"""Dates calls by the database's clock, keeps scores apart until their calls do, and lists each prompt's score names."""

import json
from datetime import UTC, datetime

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_MOMENT = sa.DateTime(timezone=True)
_MINUTES_BEFORE_1970 = 3 * 24 * 60
"""Minutes are counted from the Monday before 1970."""
_MINUTE_OF_CALL = {
    "sqlite": "CAST(strftime('%s', substr(calls.at, 1, 19)) AS INTEGER) / 60",
    "postgresql": "floor(extract(epoch FROM calls.at) / 60)",
}


def upgrade() -> None:
    _date_calls()
    _move_early_scores()
    _list_score_names()
    _key_captures_by_origin()


def _date_calls() -> None:
    """Only a watch reads this time, so only the calls of a watch in flight are given one."""
    op.add_column("calls", sa.Column("began_by", _MOMENT))
    fill = sa.text(
        "UPDATE calls SET began_by = at WHERE prompt = :prompt AND version = :version AND env = 'prod' AND at >= :since"
    ).bindparams(sa.bindparam("since", type_=_MOMENT))
    connection = op.get_bind()
    for prompt, data in connection.execute(sa.text("SELECT prompt, data FROM releases WHERE state = 'prod'")).all():
        if (release := json.loads(data)).get("watch_until"):
            since = datetime.fromisoformat(release["entered_at"]).astimezone(UTC)
            connection.execute(fill, {"prompt": prompt, "version": release["version"], "since": since})
    known = sa.text("began_by IS NOT NULL")
    op.create_index("ix_calls_watch", "calls", ["prompt", "began_by"], sqlite_where=known, postgresql_where=known)


def _move_early_scores() -> None:
    """Places each score marked `?` whose call has arrived. The rest wait with no limits, since none were recorded."""
    op.create_table(
        "pending_scores",
        *(sa.Column(name, sa.String(), primary_key=True) for name in ("call", "name", "prefix", "env")),
        sa.Column("value", sa.Float(), nullable=False),
        sa.Column("at", _MOMENT, nullable=False),
        sa.Column("arrived_at", _MOMENT, nullable=False),
    )
    op.create_index("ix_pending_scores_limits", "pending_scores", ["prefix", "env", "arrived_at"])
    op.execute(
        "UPDATE scores SET prompt = calls.prompt, env = calls.env, version = calls.version, release = calls.release, "
        "step = CASE WHEN calls.release IS NOT NULL THEN calls.step END, "
        "key_hash = CASE WHEN calls.release IS NOT NULL THEN calls.key_hash END, "
        f"minute = {_MINUTE_OF_CALL[op.get_bind().dialect.name]} + {_MINUTES_BEFORE_1970} "
        "FROM calls WHERE calls.id = scores.call AND scores.release = '?'"
    )
    op.execute(
        "INSERT INTO pending_scores (call, name, prefix, env, value, at, arrived_at) "
        "SELECT call, name, '', '', value, at, at FROM scores WHERE release = '?'"
    )
    op.execute("DELETE FROM scores WHERE release = '?'")


def _list_score_names() -> None:
    """Lists each prompt's 100 most used names. Scores with other names stay, and show once the policy declares them."""
    op.create_table("score_names", *(sa.Column(name, sa.String(), primary_key=True) for name in ("prompt", "name")))
    op.execute(
        "INSERT INTO score_names (prompt, name) SELECT prompt, name FROM ("
        "SELECT prompt, name, row_number() OVER (PARTITION BY prompt ORDER BY sum(uses) DESC, name) AS place FROM ("
        "SELECT prompt, name, count(*) AS uses FROM scores WHERE prompt IS NOT NULL GROUP BY prompt, name "
        'UNION ALL SELECT prompt, name, "count" FROM score_totals'
        ") AS used GROUP BY prompt, name) AS ranked WHERE place <= 100"
    )


def _key_captures_by_origin() -> None:
    if op.get_bind().dialect.name == "postgresql":
        op.execute("ALTER TABLE captures DROP CONSTRAINT captures_pkey, ADD PRIMARY KEY (call, prompt, env)")
        return
    op.rename_table("captures", "old_captures")
    op.create_table(
        "captures",
        sa.Column("call", sa.String(), primary_key=True),
        sa.Column("prompt", sa.String(), primary_key=True),
        sa.Column("version", sa.String(), nullable=False),
        sa.Column("env", sa.String(), primary_key=True),
        sa.Column("key_hash", sa.String()),
        sa.Column("at", _MOMENT, nullable=False),
        sa.Column("inputs", sa.String(), nullable=False),
    )
    op.execute("INSERT INTO captures SELECT call, prompt, version, env, key_hash, at, inputs FROM old_captures")
    op.drop_table("old_captures")
    op.create_index("ix_captures_time", "captures", ["prompt", "at"])
