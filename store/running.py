"""What should have a workflow now."""

from sqlmodel import Session, col, select

from domain.state import OPEN_STATES, PromptState
from store import catalog
from store.tables.projections import PromptRow


def releases(session: Session) -> list[catalog.FoundRelease]:
    """Those that are open, and those that are watched in prod."""
    # The text search just spares it from parsing every prompt.
    heads = session.exec(select(PromptRow.data).where(col(PromptRow.data).contains('"watched":"'))).all()
    watched = filter(None, (PromptState.model_validate_json(head).watched for head in heads))
    return catalog.releases(session, states=OPEN_STATES) + [catalog.release(session, release) for release in watched]


def draws_in_use(session: Session) -> set[str]:
    """The ids whose calls a judge still reads, so that retention keeps them. A call has its id under `release`."""
    return {found.release.id for found in releases(session)}
