"""Bounds the number of score names that a prompt has."""

from collections.abc import Collection, Sequence

from sqlmodel import Session, select

from domain.traffic.reports import MAX_UNDECLARED_SCORE_NAMES
from store.db.dialects import insert_missing
from store.db.tables.traffic import ScoreNameRow


def of(session: Session, prompt: str, declared: Collection[str]) -> set[str]:
    """Returns the names that readers show. Scores from before the limit existed may have other names."""
    return {*declared, *_admitted(session, prompt)}


def admit(session: Session, prompt: str, declared: Collection[str], names: Sequence[str]) -> set[str]:
    """Records new names in order while there is room, and returns every name that the prompt's scores may have.

    Batches that commit together on PostgreSQL can each fill the remaining room.
    """
    known = _admitted(session, prompt)
    room = max(MAX_UNDECLARED_SCORE_NAMES - len(known.difference(declared)), 0)
    new = [name for name in dict.fromkeys(names) if name not in known]
    added = [name for name in new if name in declared] + [name for name in new if name not in declared][:room]
    insert_missing(session, ScoreNameRow, [{"prompt": prompt, "name": name} for name in sorted(added)])
    return known.union(added)


def _admitted(session: Session, prompt: str) -> set[str]:
    return set(session.exec(select(ScoreNameRow.name).where(ScoreNameRow.prompt == prompt)))
