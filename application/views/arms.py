"""Builds what each arm of a canary or an experiment has started and reported."""

from collections.abc import Sequence

from sqlmodel import Session

from domain.lifecycle.state import Experiment, Release
from domain.traffic.summary import Breakdowns
from store.traffic import arm_totals


class ArmCalls(Breakdowns):
    """The calls that were routed to one version, over all steps."""

    version: str
    started: int | None
    """Null if no app has counted its starts, as the 0.1.0 SDK does not."""
    reported: int


def of_release(session: Session, release: Release) -> list[ArmCalls]:
    """Returns the candidate and stable, or nothing if no call was routed."""
    if (stable := release.terms.replaces) is None:
        return []
    return _arms(session, release.id, [release.version, stable], len(release.terms.policy.canary.steps))


def of_experiment(session: Session, experiment: Experiment) -> list[ArmCalls]:
    """Returns the control and the variants that went live, or nothing if no call was routed."""
    return _arms(session, experiment.id, [experiment.control, *(variant.version for variant in experiment.served)], 0)


def _arms(session: Session, subject: str, versions: Sequence[str], last_step: int) -> list[ArmCalls]:
    arms = [
        ArmCalls(
            version=version,
            started=totals.started or None,
            reported=totals.reported,
            **vars(totals.breakdowns.summary()),
        )
        for version, totals in arm_totals.by_version(session, subject, versions, last_step).items()
    ]
    return arms if any(arm.started or arm.reported for arm in arms) else []
