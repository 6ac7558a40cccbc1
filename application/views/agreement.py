"""Builds the field of a status that says how often each graded metric agrees with users' ratings."""

from collections.abc import Sequence

from pydantic import BaseModel, ConfigDict
from sqlmodel import Session

from domain.lifecycle.state import Experiment, Release
from domain.rollout.policy import Policy
from store.analysis import agreement


class ArmAgreement(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)

    version: str
    calls: int
    """The calls that have both a grade and a rating."""
    agreed: int
    """Those that passed and were liked, or failed and were disliked."""
    passed: int
    liked: int
    """Those with a rating in the better half of its range."""


class Agreement(BaseModel):
    """How a graded metric compares with a score that the app reports, on calls that have both."""

    metric: str
    score: str
    calls: int
    agreed: int
    arms: list[ArmAgreement]


def of_release(session: Session, release: Release) -> list[Agreement]:
    if release.terms.replaces is None or release.step is None:
        return []
    return _pairs(session, release.id, release.terms.policy, [release.version, release.terms.replaces])


def of_experiment(session: Session, experiment: Experiment) -> list[Agreement]:
    versions = [experiment.control, *(variant.version for variant in experiment.served)]
    return _pairs(session, experiment.id, experiment.policy, versions) if experiment.served else []


def _pairs(session: Session, subject: str, policy: Policy, versions: Sequence[str]) -> list[Agreement]:
    ratings = {name: scale for name, scale in policy.metrics.items() if scale.check is None and scale.max is not None}
    found = []
    for metric in policy.graded_metrics:
        for score, scale in ratings.items():
            counts = agreement.by_version(session, subject, metric, score, scale)
            if arms := [ArmAgreement(version=each, **counts[each]._asdict()) for each in versions if each in counts]:
                calls, agreed = sum(arm.calls for arm in arms), sum(arm.agreed for arm in arms)
                found.append(Agreement(metric=metric, score=score, calls=calls, agreed=agreed, arms=arms))
    return found
