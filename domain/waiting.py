"""What an open release is waiting for, in words."""

from datetime import datetime, timedelta
from math import ceil

from domain.base import plural
from domain.state import Release
from domain.verdicts import Look


def waiting_for(release: Release, look: Look | None, now: datetime) -> str | None:
    """`look` is the judge's newest, which need not be in the log."""
    if not release.is_open:
        return None
    if release.paused:
        return "a reviewer to resume it"
    left = release.earliest_exit - now
    match release.state:
        case "eval" if release.gate is None:
            return f"the gate, which runs {plural(release.terms.suite.cases, 'case')}"
        case "review" if needs_a_person(release):
            count = [plural(release.missing_approvals, "approval")] if release.missing_approvals else []
            return " and ".join(count + [f"the approval of {actor}" for actor in release.missing_approvers])
        case "staging" if left > timedelta(0):
            return f"the soak to end, in {_roughly(left)}"
        case "canary" if look is None or look.step != release.step:
            return "the judge's first look at this step"
        case "canary" if look is not None and look.verdict != "clear":
            return f"a clear verdict: {look.summary}"
        case "canary" if left > timedelta(0):
            return f"the step to end, in {_roughly(left)}"
        case _:
            return "a worker"


def needs_a_person(release: Release) -> bool:
    unapproved = release.state == "review" and bool(release.missing_approvals or release.missing_approvers)
    return release.is_open and (release.paused or unapproved)


def _roughly(left: timedelta) -> str:
    seconds = left.total_seconds()
    unit, size = next((u for u in (("d", 86_400), ("h", 3_600), ("m", 60)) if seconds >= 2 * u[1]), ("s", 1))
    return f"{ceil(seconds / size)}{unit}"
