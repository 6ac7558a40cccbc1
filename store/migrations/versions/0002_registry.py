"""What the registry looks up: a version's layers, owner and tags, and its releases."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_BYTE_ORDERED = sa.String().with_variant(sa.String(collation="C"), "postgresql")


def upgrade() -> None:
    op.add_column("versions", sa.Column("about", sa.String(), nullable=False, server_default="{}"))
    op.add_column("releases", sa.Column("version", sa.String(), nullable=False, server_default=""))
    key = ("layer", "layer_number", "prompt", "number")
    op.create_table("layers", *(sa.Column(name, _BYTE_ORDERED, primary_key=True) for name in key))
