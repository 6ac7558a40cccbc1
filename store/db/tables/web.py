"""Defines the table of browser sessions."""

from datetime import datetime

from sqlmodel import Field, SQLModel


class SignInRow(SQLModel, table=True):
    """A secret that stands for a token: a browser's cookie, or a link that can be exchanged for one."""

    __tablename__ = "sign_ins"

    hash: str = Field(primary_key=True)
    kind: str
    token: str
    """The token's id."""
    expires_at: datetime = Field(index=True)
