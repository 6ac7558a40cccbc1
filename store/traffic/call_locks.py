"""Locks calls, so that nothing is stored about one while it is being erased.

Every transaction takes these locks in the order of the ids, so two cannot deadlock.
"""

from collections.abc import Collection, Iterable
from typing import Any

from sqlalchemy import Select
from sqlmodel import Session, col

from store.db.dialects import Row
from store.db.tables.traffic import CallRow


def shared(session: Session, ids: Collection[str], columns: Iterable[str]) -> dict[str, Row]:
    """Returns the calls that exist, by id. Their erasure waits for this transaction, and then sees what it wrote."""
    query = _in_order(ids, columns).with_for_update(read=True, key_share=True)
    return {call.id: call._asdict() for call in session.connection().execute(query)}


def exclusive(session: Session, ids: Collection[str]) -> None:
    session.connection().execute(_in_order(ids, ["id"]).with_for_update())


def _in_order(ids: Collection[str], columns: Iterable[str]) -> Select[Any]:
    query = Select[Any](*(col(getattr(CallRow, name)) for name in columns))
    return query.where(col(CallRow.id).in_(ids)).order_by(col(CallRow.id))
