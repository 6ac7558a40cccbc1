"""Records when a canary's traffic was last analysed, and how long new traffic has waited."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    for name in ("unanalysed_since", "analysed_at"):
        op.add_column("traffic_marks", sa.Column(name, sa.DateTime(timezone=True)))
