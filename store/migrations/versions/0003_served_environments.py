"""Records which environments have served each version, in place of whether any has.

The rebuild that follows fills the table again, and gives pins and prompts the fields that `evolve` has gained.
"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.execute("DELETE FROM versions")
    with op.batch_alter_table("versions") as versions:
        versions.drop_column("served")
        versions.add_column(sa.Column("ever_served_in", sa.String(), nullable=False))
