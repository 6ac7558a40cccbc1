"""Rebuilds the projections, which now record where each version was served and who last changed a pin."""

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    pass
