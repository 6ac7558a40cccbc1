"""All that a reviewer needs, in one view."""

from dataclasses import dataclass
from typing import Any

from api.context import Context
from api.release_view import ReleaseView
from api.routes import reports, suites, versions
from api.version_view import VersionSummary
from api.web.visits import Visitor
from domain.commands import Approve
from domain.content import Content
from domain.diff import diff
from domain.numbers import sort_key
from domain.state import Release
from domain.suite import Case, Suite
from store import pages

VERSIONS_SHOWN = 5
CASES_SHOWN = 20
"""Of each kind. The page of cases has the rest."""


@dataclass(frozen=True)
class SuiteChange:
    before: Case
    after: Case | None
    """None if it was removed."""

    @property
    def is_alike(self) -> bool:
        """Then it counts as changed just because the checks that every case shares did."""
        return self.before == self.after


def why_not_approve(visitor: Visitor, prompt: str, release: Release | ReleaseView) -> str | None:
    actor = visitor.context.caller.actor
    if why := release.terms.barred.get(actor):
        return f"You are signed in as {actor}, who {why}. It needs a second person."
    if any(approval.actor == actor for approval in release.approvals):
        return "You have approved it already, and each person counts once."
    return visitor.obstacle(prompt, Approve(**visitor.context.stamp(), release=release.id))


async def evidence(context: Context, release: ReleaseView) -> dict[str, Any]:
    name, terms = release.prompt, release.terms
    version = await versions.get_version(context, f"{name}@{release.version}")
    regressed = await reports.get_report(context, release.id, change=["regressed"], limit=CASES_SHOWN)
    unpassed = await reports.get_report(context, release.id, outcome=["failed", "errored"], limit=2 * CASES_SHOWN)
    return {
        "version": version,
        "diff": await versions.diff_versions(context, f"{name}@{terms.replaces}", f"{name}@{release.version}")
        if terms.replaces
        else diff(Content.model_construct(), version.content),
        "between": await _passed_over(context, release),
        "done": regressed.done,
        "regressed": regressed.cases,
        "unpassed": (others := [case for case in unpassed.cases if case.change != "regressed"][:CASES_SHOWN]),
        "inputs": await cases_by_id(context, terms.suite.hash, [case.case for case in (*regressed.cases, *others)]),
        "suite_changes": await _suite_changes(context, release),
        "shared_checks": await _shared_checks(context, release),
    }


async def cases_by_id(context: Context, suite: str, ids: list[str]) -> dict[str, Case]:
    return {case.id: case for case in await suites.get_cases(context, suite, ids)}


async def _passed_over(context: Context, release: ReleaseView) -> list[VersionSummary]:
    """The versions between prod's and this one. Their changes may be in the diff, and not in this changelog."""
    if release.terms.replaces is None:
        return []
    low, high = sort_key(release.terms.replaces), sort_key(release.version)
    every = await versions.list_versions(context, release.prompt)
    return [version for version in every if low < sort_key(version.version) < high][::-1][:VERSIONS_SHOWN]


async def _suite_changes(context: Context, release: ReleaseView) -> list[SuiteChange]:
    changes, terms = release.suite_changes, release.terms
    if changes is None or terms.previous_suite is None:
        return []
    ids = [*changes.removed[:CASES_SHOWN], *changes.changed[:CASES_SHOWN]]
    before, after = [await cases_by_id(context, suite, ids) for suite in (terms.previous_suite, terms.suite.hash)]
    return [SuiteChange(before[case], after.get(case)) for case in ids]


async def _shared_checks(context: Context, release: ReleaseView) -> list[Suite]:
    """The two suites, if the checks that every case shares are not the same in both."""
    terms = release.terms
    if terms.previous_suite in (None, terms.suite.hash):
        return []
    both = [await context.database.read(pages.first_cases, s, 1) for s in (terms.previous_suite, terms.suite.hash) if s]
    return both if both[0].checks != both[1].checks else []
