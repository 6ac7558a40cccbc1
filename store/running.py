"""What should have a workflow now."""

from sqlmodel import Session

from domain.state import OPEN_STATES
from store import catalog


def releases(session: Session) -> list[catalog.FoundRelease]:
    return catalog.releases(session, states=OPEN_STATES)
