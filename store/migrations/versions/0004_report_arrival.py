"""Records how and when reports arrived."""

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    pass
