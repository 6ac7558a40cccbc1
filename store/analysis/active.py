"""Finds the releases and experiments that should have a running workflow."""

from typing import NamedTuple

from sqlmodel import Session, col, select

from domain.lifecycle.state import OPEN_STATES, Experiment, PromptState, Release
from store.db.tables.projections import PromptRow
from store.eventlog.projections import load_head
from store.registry import catalog, experiments


class ActiveSubject(NamedTuple):
    prompt: str
    subject: Release | Experiment


def releases(session: Session) -> list[catalog.FoundRelease]:
    """Returns the releases that are open, and those that are watched in prod."""
    # The text search is only an optimisation: it avoids parsing every prompt.
    heads = session.exec(select(PromptRow.data).where(col(PromptRow.data).contains('"watched":["'))).all()
    watched = [release for head in heads for release in PromptState.model_validate_json(head).watched]
    return catalog.releases(session, states=OPEN_STATES) + [catalog.release(session, release) for release in watched]


def subjects(session: Session) -> list[ActiveSubject]:
    return [ActiveSubject(*found) for found in releases(session)] + [
        ActiveSubject(*found) for found in experiments.needing_workflow(session)
    ]


def find(session: Session, subject_id: str) -> ActiveSubject:
    if subject_id.startswith(experiments.ID_PREFIX):
        return ActiveSubject(*experiments.find(session, subject_id))
    return ActiveSubject(*catalog.release(session, subject_id))


def subject_ids(session: Session) -> set[str]:
    """Returns the ids of the releases and experiments whose calls an analysis still reads, for retention to keep.

    A call stores either kind of id in its `release` column.
    """
    return {found.subject.id for found in subjects(session)}


def releases_of(session: Session, prompt: str) -> list[Release]:
    head = load_head(session, prompt)[0]
    return [catalog.release(session, each).release for each in (head.open_release, *head.watched) if each]
