"""Summarises a prompt's recent traffic in prod, for planning canaries and experiments."""

from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Float, Select, cast
from sqlmodel import Session, col, func, select

from domain.rollout.policy import Policy
from domain.traffic.profile import DAY, TrafficProfile, estimate_total_keys
from store.analysis.observations import built_in_values, scores_of_calls
from store.db.tables.projections import ReleaseRow
from store.db.tables.traffic import CallRow, ScoreRow

WINDOW = timedelta(days=7)
SHORTEST_SPAN = timedelta(hours=1)
"""Calls are averaged over at least this long, so that a burst of a few seconds is not extrapolated to a day."""


def recent_profile(session: Session, prompt: str, policy: Policy, now: datetime) -> TrafficProfile:
    recent = col(CallRow.prompt) == prompt, col(CallRow.env) == "prod", col(CallRow.at) >= now - WINDOW
    key, harmful = col(CallRow.key_hash), _rolled_back_versions(session, prompt)

    def aggregate(*columns: Any, where: tuple[Any, ...] = ()) -> Any:
        return session.connection().execute(Select[Any](*columns).where(*recent, *where)).one()

    def count_and_mean(value: Any) -> tuple[Any, Any]:
        return func.count(value), cast(func.avg(value).filter(col(CallRow.version).not_in(harmful)), Float)

    calls, keyed, keys, first = aggregate(
        func.count(), func.count(key), func.count(key.distinct()), func.min(CallRow.at)
    )
    if not calls:
        return TrafficProfile()
    values = built_in_values(policy)
    built_in = aggregate(*(column for value in values.values() for column in count_and_mean(value)))
    found = dict(zip(values, zip(built_in[::2], built_in[1::2], strict=True), strict=True))
    found |= {
        name: aggregate(*count_and_mean(ScoreRow.value), where=scores_of_calls(policy, name)) for name in policy.metrics
    }
    return TrafficProfile(
        calls_a_day=round(keyed * DAY / max(now - first, SHORTEST_SPAN).total_seconds(), 1),
        keys=estimate_total_keys(keyed, keys),
        rates={name: mean for name, (_, mean) in found.items() if mean is not None},
        shares={name: count / calls for name, (count, _) in found.items()},
    )


def _rolled_back_versions(session: Session, prompt: str) -> list[str]:
    """Returns the versions whose newest release was rolled back. Their rates are no guide to stable's."""
    releases = select(ReleaseRow.version, ReleaseRow.state).where(ReleaseRow.prompt == prompt)
    newest = dict(session.exec(releases.order_by(col(ReleaseRow.started_seq))).all())
    return [version for version, state in newest.items() if state == "rolled_back"]
