"""Summarises where a release or an experiment stands, from the log alone, for display in Temporal.

Unlike `status_text`, it reads no clock and no traffic, so a summary stays true until the prompt's next event.
"""

from datetime import UTC, datetime

from domain.common.value import Value
from domain.lifecycle.state import Experiment, ExperimentState, Release, ReleaseState
from domain.lifecycle.status_text import approvals_missing


class Progress(Value):
    prompt: str
    version: str
    """For an experiment, its variants' versions with commas between them."""
    state: ReleaseState | ExperimentState
    weight: float
    """The share of prod's keys that the version or the variants get, in percent."""
    paused: bool = False
    waiting_for: str | None
    approved_by: tuple[str, ...]


def release_progress(prompt: str, release: Release, open_experiment: str | None = None) -> Progress:
    return Progress(
        prompt=prompt,
        version=release.version,
        state=release.state,
        weight=release.weight,
        paused=release.paused,
        waiting_for="a reviewer to resume it" if release.paused else _release_waits_for(release, open_experiment),
        approved_by=tuple(approval.actor for approval in release.approvals),
    )


def experiment_progress(prompt: str, experiment: Experiment) -> Progress:
    variants = experiment.remaining or experiment.variants
    return Progress(
        prompt=prompt,
        version=", ".join(variant.version for variant in variants),
        state=experiment.state,
        weight=sum(variant.weight for variant in variants) if experiment.state == "running" else 0,
        waiting_for=_experiment_waits_for(experiment),
        approved_by=tuple(dict.fromkeys(approval.actor for variant in variants for approval in variant.approvals)),
    )


def _release_waits_for(release: Release, open_experiment: str | None) -> str | None:
    match release.state:
        case "draft" | "eval":
            return "the gate's verdict"
        case "review" if not release.is_approved:
            return f"{approvals_missing(release)}, until {_time(release.deadline)}"
        case "staging" if release.awaits_shadow:
            return "the shadow run's verdict"
        case "staging" if open_experiment:
            return f"the experiment {open_experiment} to end"
        case "staging":
            return f"the soak to end, at {_time(release.earliest_exit)}"
        case "canary":
            step = f"step {(release.step or 0) + 1} of {len(release.terms.policy.canary.steps)}"
            return f"a clear verdict on {step}, which lasts at least until {_time(release.earliest_exit)}"
        case "prod" if release.watch_until:
            return f"the watch to end, at {_time(release.watch_until)}"
        case _:
            return None


def _experiment_waits_for(experiment: Experiment) -> str | None:
    unapproved = [variant for variant in experiment.remaining if not variant.is_approved]
    match experiment.state:
        case "eval":
            return "the gate's verdict on each variant"
        case "review" if unapproved:
            missing = "; ".join(f"{approvals_missing(variant)} for {variant.version}" for variant in unapproved)
            return f"{missing}, until {_time(experiment.deadline)}"
        case "running":
            return f"its planned end, at {_time(experiment.deadline)}"
        case _:
            return None


def _time(moment: datetime) -> str:
    return f"{moment.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
