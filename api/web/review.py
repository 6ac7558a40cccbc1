"""The review and cases pages, which releases and experiments' variants share."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import Depends, Response

from api.web.pages import HEADERS, PAGE_SIZE, PageNumber, page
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
"""How many cases of each kind to show. The cases page has the rest."""


@dataclass(frozen=True)
class ReviewTarget:
    prompt: str
    subject: ReleaseView | VariantView
    path: str
    values: dict[str, Any]
    """Values for the enclosing template, whose name is under `frame`."""

    def shared(self) -> dict[str, Any]:
        return self.values | {"name": self.prompt, "subject": self.subject, "here": self.path}


@dataclass(frozen=True)
class SuiteChange:
    before: Case
    after: Case | None
    """None if the case was removed."""

    @property
    def is_alike(self) -> bool:
        """Whether the case is unchanged itself, and is listed only because the suite's shared checks changed."""
        return self.before == self.after


@dataclass(frozen=True)
class CaseFilter:
    outcome: Outcome | None = None
    change: Change | None = None
    number: PageNumber = 1


CaseFilterQuery = Annotated[CaseFilter, Depends()]


def why_not_approve(visitor: Visitor, prompt: str, subject: ReviewedVersion | ReleaseView | VariantView) -> str | None:
    actor = visitor.context.caller.actor
    if why := subject.terms.why_may_not_approve(actor):
        return f"You are signed in as {actor}, who {why}. It needs a second person."
    if any(approval.actor == actor for approval in subject.approvals):
        return "You have approved it already, and each person counts once."
    return visitor.context.why_forbidden(prompt, Approve(**visitor.context.stamp(), release=subject.id))


async def review_page(visitor: Visitor, target: ReviewTarget, refusal: Refused | None = None) -> Response:
    context, name, subject = visitor.context, target.prompt, target.subject
    terms, ref = subject.terms, f"{name}@{subject.version}"
    version = await versions.get_version(context, ref)
    regressed = await gate_reports.get_report(context, subject.id, change=["regressed"], limit=CASES_SHOWN)
    unpassed = await gate_reports.get_report(context, subject.id, outcome=["failed", "errored"], limit=2 * CASES_SHOWN)
    others = [case for case in unpassed.cases if case.change != "regressed"][:CASES_SHOWN]
    return await page(
        visitor,
        "review.html",
        refusal,
        **target.shared(),
        why_not=why_not_approve(visitor, name, subject),
        version=version,
        **await compared(context, f"{name}@{terms.replaces}", ref) if terms.replaces else {"diff": None},
        between=await _versions_between(context, name, terms.replaces, subject.version) if terms.replaces else [],
        done=regressed.done,
        regressed=regressed.cases,
        unpassed=others,
        inputs=await _inputs(context, terms, [*regressed.cases, *others]),
        suite_changes=await _suite_changes(context, subject),
        shared_checks=await _shared_checks(context, terms),
    )


async def cases_page(visitor: Visitor, target: ReviewTarget, chosen: CaseFilter) -> Response:
    context, subject, skipped = visitor.context, target.subject, (chosen.number - 1) * PAGE_SIZE
    outcomes, changes = [chosen.outcome] if chosen.outcome else [], [chosen.change] if chosen.change else []
    found = (await gate_reports.get_report(context, subject.id, outcomes, changes, PAGE_SIZE + 1, skipped)).cases
    inputs, more = await _inputs(context, subject.terms, found), len(found) > PAGE_SIZE
    return await page(
        visitor, "cases.html", **target.shared(), chosen=chosen, cases=found[:PAGE_SIZE], more=more, inputs=inputs
    )


async def case_file(visitor: Visitor, prompt: str, file_hash: str) -> Response:
    """Serve a case's file. A PDF can hold scripts, so it is downloaded instead of shown."""
    media_type, data = await suites.get_file(visitor.context, prompt, file_hash)
    download = f'attachment; filename="{file_hash[:12]}.pdf"'
    headers = HEADERS | {"Content-Disposition": "inline" if media_type.startswith("image/") else download}
    return Response(data, media_type=media_type, headers=headers)


async def _inputs(context: Context, terms: Terms, results: list[CaseResult]) -> dict[str, Case]:
    return await suites.cases_by_id(context, terms.suite.hash, [result.case for result in results])


async def _versions_between(context: Context, name: str, low: str, high: str) -> list[VersionSummary]:
    """List the versions between prod's and the reviewed version. The diff may have changes that only they describe."""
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
