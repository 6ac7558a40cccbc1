"""All that a reviewer needs, in one view. A release and an experiment's variant are reviewed alike."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Response

from api.web.pages import PAGE, PageNumber, page
from api.web.session import Visitor
from api.web.version_diff import compared
from application import gate_reports, suites, versions
from application.context import Context
from application.views.experiment import VariantView
from application.views.release import ReleaseView
from application.views.version import VersionSummary
from domain.common.errors import Refused
from domain.common.version_numbers import sort_key
from domain.evals.case_results import CaseResult, Change, Outcome
from domain.evals.suite import Case, Suite
from domain.lifecycle.commands import Approve
from domain.lifecycle.state import ReviewedVersion, Terms

VERSIONS_SHOWN = 5
CASES_SHOWN = 20
"""Of each kind. The page of cases has the rest."""


@dataclass(frozen=True)
class Reviewed:
    prompt: str
    subject: ReleaseView | VariantView
    path: str
    values: dict[str, Any]
    """For the template that frames the page, which is named under `frame`."""

    def shared(self) -> dict[str, Any]:
        return self.values | {"name": self.prompt, "subject": self.subject, "here": self.path}


@dataclass(frozen=True)
class SuiteChange:
    before: Case
    after: Case | None
    """None if it was removed."""

    @property
    def is_alike(self) -> bool:
        """Then it counts as changed just because the checks that every case shares did."""
        return self.before == self.after


@dataclass(frozen=True)
class CaseFilter:
    outcome: Outcome | None = None
    change: Change | None = None
    number: PageNumber = 1


ChosenCases = Annotated[CaseFilter, Depends()]


def why_not_approve(visitor: Visitor, prompt: str, subject: ReviewedVersion | ReleaseView | VariantView) -> str | None:
    actor = visitor.context.caller.actor
    if why := subject.terms.barred.get(actor):
        return f"You are signed in as {actor}, who {why}. It needs a second person."
    if any(approval.actor == actor for approval in subject.approvals):
        return "You have approved it already, and each person counts once."
    return visitor.context.why_forbidden(prompt, Approve(**visitor.context.stamp(), release=subject.id))


async def review_page(visitor: Visitor, reviewed: Reviewed, refusal: Refused | None = None) -> Response:
    context, name, subject = visitor.context, reviewed.prompt, reviewed.subject
    terms, ref = subject.terms, f"{name}@{subject.version}"
    version = await versions.get_version(context, ref)
    regressed = await gate_reports.get_report(context, subject.id, change=["regressed"], limit=CASES_SHOWN)
    unpassed = await gate_reports.get_report(context, subject.id, outcome=["failed", "errored"], limit=2 * CASES_SHOWN)
    others = [case for case in unpassed.cases if case.change != "regressed"][:CASES_SHOWN]
    return await page(
        visitor,
        "review.html",
        refusal,
        **reviewed.shared(),
        why_not=why_not_approve(visitor, name, subject),
        version=version,
        **await compared(context, f"{name}@{terms.replaces}", ref) if terms.replaces else {"diff": None},
        between=await _passed_over(context, name, terms.replaces, subject.version) if terms.replaces else [],
        done=regressed.done,
        regressed=regressed.cases,
        unpassed=others,
        inputs=await _inputs(context, terms, [*regressed.cases, *others]),
        suite_changes=await _suite_changes(context, subject),
        shared_checks=await _shared_checks(context, terms),
    )


async def cases_page(visitor: Visitor, reviewed: Reviewed, chosen: CaseFilter) -> Response:
    context, subject, skipped = visitor.context, reviewed.subject, (chosen.number - 1) * PAGE
    outcomes, changes = [chosen.outcome] if chosen.outcome else [], [chosen.change] if chosen.change else []
    found = (await gate_reports.get_report(context, subject.id, outcomes, changes, PAGE + 1, skipped)).cases
    inputs, more = await _inputs(context, subject.terms, found), len(found) > PAGE
    return await page(
        visitor, "cases.html", **reviewed.shared(), chosen=chosen, cases=found[:PAGE], more=more, inputs=inputs
    )


async def _inputs(context: Context, terms: Terms, results: list[CaseResult]) -> dict[str, Case]:
    return await suites.cases_by_id(context, terms.suite.hash, [result.case for result in results])


async def _passed_over(context: Context, name: str, low: str, high: str) -> list[VersionSummary]:
    """The versions between prod's and this one. Their changes may be in the diff, and not in this changelog."""
    every = reversed(await versions.list_versions(context, name))
    return [version for version in every if sort_key(low) < sort_key(version.version) < sort_key(high)][:VERSIONS_SHOWN]


async def _suite_changes(context: Context, subject: ReleaseView | VariantView) -> list[SuiteChange]:
    changes, terms = subject.suite_changes, subject.terms
    if changes is None or terms.previous_suite is None:
        return []
    ids = [*changes.removed[:CASES_SHOWN], *changes.changed[:CASES_SHOWN]]
    before, after = [
        await suites.cases_by_id(context, suite, ids) for suite in (terms.previous_suite, terms.suite.hash)
    ]
    return [SuiteChange(before[case], after.get(case)) for case in ids]


async def _shared_checks(context: Context, terms: Terms) -> list[Suite]:
    """The two suites, if the checks that every case shares are not the same in both."""
    if terms.previous_suite is None or terms.previous_suite == terms.suite.hash:
        return []
    both = [await suites.first_cases(context, s, 1) for s in (terms.previous_suite, terms.suite.hash)]
    return both if both[0].checks != both[1].checks else []
