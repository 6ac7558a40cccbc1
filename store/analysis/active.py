"""What should have a workflow now."""

from typing import NamedTuple

from sqlmodel import Session, col, select

from domain.lifecycle.state import OPEN_STATES, Experiment, PromptState, Release
from store.db.tables.projections import PromptRow
from store.registry import catalog, experiments


class ActiveSubject(NamedTuple):
    prompt: str
    subject: Release | Experiment


def releases(session: Session) -> list[catalog.FoundRelease]:
    """Those that are open, and those that are watched in prod."""
    # The text search just spares it from parsing every prompt.
    heads = session.exec(select(PromptRow.data).where(col(PromptRow.data).contains('"watched":"'))).all()
    watched = filter(None, (PromptState.model_validate_json(head).watched for head in heads))
    return catalog.releases(session, states=OPEN_STATES) + [catalog.release(session, release) for release in watched]


def everything(session: Session) -> list[ActiveSubject]:
    return [ActiveSubject(*found) for found in releases(session)] + [
        ActiveSubject(*found) for found in experiments.unsettled(session)
    ]


def find(session: Session, subject_id: str) -> ActiveSubject:
    if subject_id.startswith(experiments.ID_PREFIX):
        return ActiveSubject(*experiments.find(session, subject_id))
    return ActiveSubject(*catalog.release(session, subject_id))


def draws_in_use(session: Session) -> set[str]:
    """The ids whose calls a judge still reads, so that retention keeps them. A call has its id under `release`."""
    return {found.subject.id for found in everything(session)}
