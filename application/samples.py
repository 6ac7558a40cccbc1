"""Selects captures by a score or by a release's failures, each with the checks that it failed."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from pydantic import Field
from sqlmodel import Session

from domain.common.errors import Invalid, NotFound
from domain.common.names import Ref
from domain.common.value import Value, did_you_mean
from domain.prompts.content import Content, JsonObject
from domain.rollout.failures import check_for, failing_conditions
from domain.rollout.policy import Policy
from domain.traffic.conditions import Condition
from domain.traffic.metrics import BUILT_IN_METRICS
from domain.traffic.reports import MAX_BATCH, Capture
from store.analysis import history, samples
from store.evals import shadow_answers
from store.registry import catalog
from store.traffic import exposure, score_names


class Failure(Value):
    metric: str
    check: JsonObject | None
    """The check with which a case fails in the same way, as a suite writes it. A user's rating has none."""


class SelectedCapture(Capture):
    failures: tuple[Failure, ...] = Field((), exclude_if=lambda failures: not failures)
    """The metrics for which `release` or `score` selected the call."""


Newest = Callable[[Sequence[Any]], list[Capture]]
"""Lists the newest captures that meet the request's other filters and the given SQL conditions."""


def by_score(session: Session, prompt: str, condition: Condition, newest: Newest) -> list[SelectedCapture]:
    policy = catalog.prompt(session, prompt).policy
    _require_known(session, prompt, policy, condition.metric)
    found = newest(samples.captures_meeting(policy, condition))
    return _with_failures(found, {each.call: [condition.metric] for each in found}, policy, None)


def by_release(
    session: Session, prompt: str, release_id: str, also: Condition | None, newest: Newest, limit: int
) -> list[SelectedCapture]:
    owner, release = catalog.release(session, release_id)
    if owner != prompt:
        raise NotFound(f"{prompt} has no release {release_id}.")
    policy, content = release.terms.policy, catalog.version(session, Ref(prompt, release.version)).content
    if (calls := exposure.calls_of(session, prompt, release)) is None:
        worse = {r.call: r.worse_on for r in shadow_answers.load(session, release.id, MAX_BATCH) if r.worse_on}
        return _with_failures(newest(samples.captures_of(worse)) if not also else [], worse, policy, content)
    conditions = failing_conditions(policy, history.newest(session, release))
    if also:
        _require_known(session, prompt, policy, also.metric)
        conditions = [also]
    found: dict[str, Capture] = {}
    # The failures that have a check come first, since they make cases with no further work.
    for condition in sorted(conditions, key=lambda each: check_for(policy, content, each.metric) is None):
        if len(found) < limit:
            found |= {each.call: each for each in newest(samples.captures_meeting(policy, condition, calls))}
    chosen = list(found)[:limit]
    failing = {condition.metric: samples.among(session, policy, condition, chosen) for condition in conditions}
    failed = {call: [metric for metric, ids in failing.items() if call in ids] for call in chosen}
    return _with_failures([found[call] for call in chosen], failed, policy, content)


def _with_failures(
    found: list[Capture], failed: Mapping[str, Sequence[str]], policy: Policy, content: Content | None
) -> list[SelectedCapture]:
    def failure(metric: str) -> Failure:
        check = check_for(policy, content, metric)
        return Failure(metric=metric, check=check and check.model_dump(mode="json", exclude_defaults=True))

    return [SelectedCapture(**dict(each), failures=tuple(map(failure, failed[each.call]))) for each in found]


def _require_known(session: Session, prompt: str, policy: Policy, metric: str) -> None:
    scores = sorted(score_names.of(session, prompt, policy.metrics))
    if metric not in (*scores, *BUILT_IN_METRICS):
        listed = f" Its scores are {', '.join(scores)}." if scores else " No score has been reported for it."
        raise Invalid(f'{prompt} has no score named "{metric}".{did_you_mean(metric, scores) or listed}')
