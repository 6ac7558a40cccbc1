"""Totals for each minute, hour and day. They change in the transaction that adds or erases calls, so they agree."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from sqlalchemy import bindparam
from sqlmodel import Session, col, delete

from domain.traffic.rollups import Totals
from domain.traffic.time_buckets import GRAINS, floor, minute_of
from store.db.dialects import insert, upsert
from store.db.tables.traffic import TotalsRow

Call = Mapping[Any, Any]


class _RollupKey(NamedTuple):
    prompt: str
    grain: int
    start: int
    env: str
    version: str


def add(session: Session, calls: Iterable[Call]) -> None:
    _change(session, calls, Totals.add)


def subtract(session: Session, calls: Iterable[Call]) -> None:
    _change(session, calls, Totals.subtract)


def _change(session: Session, calls: Iterable[Call], change: Callable[[Totals, Totals], None]) -> None:
    if not (parts := _parts_of(calls)):
        return
    changed, emptied = [], []
    for place, totals in _locked(session, parts):
        change(totals, parts[place])
        if totals.counts["calls"]:
            changed.append(place._asdict() | dict(zip(("data", "keys"), totals.packed(), strict=True)))
        else:
            emptied.append(place._asdict())
    upsert(session, TotalsRow, changed)
    if emptied:
        same = (col(getattr(TotalsRow, name)) == bindparam(name) for name in _RollupKey._fields)
        session.connection().execute(delete(TotalsRow).where(*same), emptied)


def _parts_of(calls: Iterable[Call]) -> dict[_RollupKey, Totals]:
    by_minute, parts = defaultdict(list), defaultdict[_RollupKey, Totals](Totals)
    for call in calls:
        by_minute[call["prompt"], minute_of(call["at"]), call["env"], call["version"]].append(call)
    for (prompt, minute, env, version), some in by_minute.items():
        part = Totals.of(some)
        for grain in GRAINS:
            parts[_RollupKey(prompt, grain, floor(minute, grain), env, version)].add(part)
    return parts


def _locked(session: Session, places: Iterable[_RollupKey]) -> list[tuple[_RollupKey, Totals]]:
    """One statement makes the missing rows, and locks and reads them all. In order, so that batches cannot deadlock."""
    data, keys = Totals().packed()
    touch = insert(session, TotalsRow).on_conflict_do_update(
        index_elements=_RollupKey._fields, set_={"thinned": col(TotalsRow.thinned)}
    )
    read = touch.returning(*(col(getattr(TotalsRow, name)) for name in (*_RollupKey._fields, "data", "keys")))
    rows = session.connection().execute(read, [p._asdict() | {"data": data, "keys": keys} for p in sorted(places)])
    return [(_RollupKey(*row[:-2]), Totals.unpack(*row[-2:])) for row in rows]
