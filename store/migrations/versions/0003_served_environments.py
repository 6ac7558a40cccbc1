"""Records which environments have served each version, in place of whether any has.

The rebuild that follows fills the column, and gives pins and prompts the fields that `evolve` has gained.
"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("versions", sa.Column("ever_served_in", sa.String(), nullable=False, server_default=""))
    op.drop_column("versions", "served")
