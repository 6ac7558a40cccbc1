"""Maintains the rollups of calls for each minute, hour and day.

Rollups change in the transaction that adds or erases calls, so the two always agree.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from sqlalchemy import bindparam
from sqlmodel import Session, col, delete

from domain.traffic.rollups import Totals
from domain.traffic.time_buckets import GRAINS, floor, minute_of
from store.db.dialects import insert, upsert
from store.db.tables.traffic import RollupRow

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
    if not (deltas := _deltas_of(calls)):
        return
    changed, emptied = [], []
    for key, totals in _lock_and_read(session, deltas):
        change(totals, deltas[key])
        if totals.counts["calls"]:
            changed.append(key._asdict() | dict(zip(("data", "keys"), totals.packed(), strict=True)))
        else:
            emptied.append(key._asdict())
    upsert(session, RollupRow, changed)
    if emptied:
        same = (col(getattr(RollupRow, name)) == bindparam(name) for name in _RollupKey._fields)
        session.connection().execute(delete(RollupRow).where(*same), emptied)


def _deltas_of(calls: Iterable[Call]) -> dict[_RollupKey, Totals]:
    by_minute, deltas = defaultdict(list), defaultdict[_RollupKey, Totals](Totals)
    for call in calls:
        by_minute[call["prompt"], minute_of(call["at"]), call["env"], call["version"]].append(call)
    for (prompt, minute, env, version), minute_calls in by_minute.items():
        delta = Totals.of(minute_calls)
        for grain in GRAINS:
            deltas[_RollupKey(prompt, grain, floor(minute, grain), env, version)].add(delta)
    return deltas


def _lock_and_read(session: Session, rollup_keys: Iterable[_RollupKey]) -> list[tuple[_RollupKey, Totals]]:
    """Creates the missing rollup rows, then locks and returns all the rows, in one statement.

    The rows are locked in sorted order, so that two batches cannot deadlock.
    """
    data, keys = Totals().packed()
    touch = insert(session, RollupRow).on_conflict_do_update(
        index_elements=_RollupKey._fields, set_={"thinned": col(RollupRow.thinned)}
    )
    read = touch.returning(*(col(getattr(RollupRow, name)) for name in (*_RollupKey._fields, "data", "keys")))
    rows = session.connection().execute(read, [p._asdict() | {"data": data, "keys": keys} for p in sorted(rollup_keys)])
    return [(_RollupKey(*row[:-2]), Totals.unpack(*row[-2:])) for row in rows]
