"""Maintains and reads the counts of each arm of a canary or an experiment, so that `status` scans no calls."""

import json
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sqlmodel import Session, col, select

from domain.traffic.breakdowns import BreakdownCounts
from domain.traffic.reports import StartReport
from store.db import clock
from store.db.dialects import insert, insert_new, table_of, upsert
from store.db.tables.traffic import ArmTotalsRow, StartRow
from store.traffic.rollups import Call


class _ArmStep(NamedTuple):
    release: str
    version: str
    step: int


@dataclass
class ArmTotals:
    started: int = 0
    reported: int = 0
    breakdowns: BreakdownCounts = field(default_factory=BreakdownCounts)

    @classmethod
    def of_row(cls, row: Any) -> "ArmTotals":
        return cls(row.started, row.reported, BreakdownCounts(json.loads(row.breakdowns)))

    def as_row(self) -> dict[str, Any]:
        return vars(self) | {"breakdowns": json.dumps(self.breakdowns.packed())}

    def add(self, other: "ArmTotals") -> None:
        self.started += other.started
        self.reported += other.reported
        self.breakdowns.add(other.breakdowns)


def add(session: Session, calls: Iterable[Call], starts: Sequence[StartReport]) -> None:
    """Counts newly stored calls, and the starts whose ids are new."""
    deltas = _deltas_of(calls)
    for start in _not_yet_counted(session, starts):
        deltas[_ArmStep(start.release, start.version, start.step)].started += start.count
    stored = dict(_lock_and_read(session, deltas))
    for key, totals in stored.items():
        totals.add(deltas[key])
    _save(session, stored)


def subtract(session: Session, calls: Iterable[Call]) -> None:
    """Removes erased calls from the breakdowns. They still count as reported, or they would seem to have hung."""
    deltas = _deltas_of(calls)
    stored = dict(_lock_and_read(session, deltas))
    for key, totals in stored.items():
        totals.breakdowns.subtract(deltas[key].breakdowns)
    _save(session, stored)


def by_version(session: Session, subject: str, versions: Collection[str], last_step: int) -> dict[str, ArmTotals]:
    """Returns the totals of a release's or an experiment's arms, over the steps up to `last_step`."""
    found = {version: ArmTotals() for version in versions}
    query = select(ArmTotalsRow).where(ArmTotalsRow.release == subject, ArmTotalsRow.step <= last_step)
    for row in session.exec(query.where(col(ArmTotalsRow.version).in_(versions))):
        found[row.version].add(ArmTotals.of_row(row))
    return found


def _deltas_of(calls: Iterable[Call]) -> defaultdict[_ArmStep, ArmTotals]:
    routed = defaultdict(list)
    for call in calls:
        if call["release"] and call["step"] is not None:
            routed[call["release"], call["version"], call["step"]].append(call)
    deltas = {_ArmStep(*key): ArmTotals(0, len(own), BreakdownCounts.of(own)) for key, own in routed.items()}
    return defaultdict(ArmTotals, deltas)


def _not_yet_counted(session: Session, starts: Sequence[StartReport]) -> list[StartReport]:
    if not starts:
        return []
    now, by_id = clock.now(session), {start.id: start for start in reversed(starts)}
    rows = [{"id": start.id, "release": start.release, "at": now} for start in by_id.values()]
    return [by_id[row["id"]] for row in insert_new(session, StartRow, rows)]


def _lock_and_read(session: Session, keys: Collection[_ArmStep]) -> Iterator[tuple[_ArmStep, ArmTotals]]:
    """Creates the missing rows, then locks and yields all the rows. Sorting them keeps two batches from deadlocking."""
    if not keys:
        return
    empty = ArmTotals().as_row() | {"at": clock.now(session)}
    touch = insert(session, ArmTotalsRow).on_conflict_do_update(
        index_elements=_ArmStep._fields, set_={"started": col(ArmTotalsRow.started)}
    )
    rows = [key._asdict() | empty for key in sorted(keys)]
    for row in session.connection().execute(touch.returning(table_of(ArmTotalsRow)), rows):
        yield _ArmStep(row.release, row.version, row.step), ArmTotals.of_row(row)


def _save(session: Session, changed: dict[_ArmStep, ArmTotals]) -> None:
    if changed:
        at = {"at": clock.now(session)}
        upsert(session, ArmTotalsRow, [key._asdict() | totals.as_row() | at for key, totals in changed.items()])
