"""Finds the policies, current and frozen, whose checks grade a prompt's live replies."""

from collections.abc import Iterable
from typing import NamedTuple

from sqlmodel import Session, col, select

from domain.lifecycle.state import Experiment, Release
from domain.rollout.policy import GradingPolicy, Policy
from store.db.tables.projections import ExperimentRow, ReleaseRow
from store.eventlog.projections import load_head

Subject = Release | Experiment


class GradedPolicies(NamedTuple):
    current: Policy
    subjects: dict[str, Subject]
    """The open or watched releases, and the open experiment, that have a graded metric."""

    @property
    def metric_names(self) -> set[str]:
        policies = self.current, *map(policy_of, self.subjects.values())
        return {name for policy in policies for name in policy.graded_metrics}

    def caps(self, subject: Subject) -> GradingPolicy:
        """Returns the budget. It is the current policy's while that has a rubric, so that an admin can change it."""
        return (self.current if has_a_rubric(self.current) else policy_of(subject)).grading


def of(session: Session, prompt: str, also: Iterable[str | None] = ()) -> GradedPolicies:
    """`also` names further releases or experiments to include, which may have ended."""
    head, found = load_head(session, prompt)[0], list[Subject]()
    ids = {each for each in (head.open_release, head.open_experiment, *head.watched, *also) if each}
    for table, kind in ((ReleaseRow, Release), (ExperimentRow, Experiment)) if ids else ():
        # The text search is only an optimisation: it spares ingest from parsing a release that grades nothing.
        rows = select(table.prompt, table.data).where(col(table.id).in_(ids), col(table.data).contains('"check":{'))
        found += [kind.model_validate_json(data) for owner, data in session.exec(rows) if owner == prompt]
    return GradedPolicies(head.policy, {each.id: each for each in found if policy_of(each).graded_metrics})


def policy_of(subject: Subject) -> Policy:
    return subject.terms.policy if isinstance(subject, Release) else subject.policy


def has_a_rubric(policy: Policy) -> bool:
    return any(metric.needs_grader for metric in policy.metrics.values())


def is_routing(subject: Subject) -> bool:
    return subject.state in ("canary", "running")


def is_watched(subject: Subject) -> bool:
    return isinstance(subject, Release) and subject.watch_until is not None
