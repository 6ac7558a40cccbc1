"""The fields of a release's or an experiment's status that say whether its guards are running."""

from collections.abc import Mapping
from datetime import datetime

from pydantic import BaseModel, ConfigDict
from sqlmodel import Session

from domain.rollout.guarding import Guarding
from store.analysis import lag

Guards = Mapping[str, Guarding]


class GuardStatus(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    analysed_at: datetime | None
    """When its traffic was last analysed."""
    unguarded: bool
    """Its traffic is not being analysed, or reports cannot be stored. `waiting_for` says which, and what users get."""


def guard_status(session: Session, subject: str, guarding: Guarding | None) -> GuardStatus:
    return GuardStatus(
        analysed_at=lag.analysed_at(session, subject), unguarded=waiting_for_guards(guarding) is not None
    )


def waiting_for_guards(guarding: Guarding | None) -> str | None:
    return f"its guards: {guarding.describe()}" if guarding and guarding.is_unguarded else None
