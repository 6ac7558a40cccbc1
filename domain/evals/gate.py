"""Computes the gate's verdict from a suite's results and the gate policy."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from statistics import fmean
from typing import Literal

from pydantic import Field

from domain.common.value import Text, Value, did_you_mean, plural
from domain.evals.baseline_comparison import BaselineComparison, compare
from domain.evals.case_results import CaseResult, TokenUsage, total_usage

MAX_REPEATS = 20
_NOISE = 1e-9
"""The allowance for floating-point error, so that a figure exactly at its limit passes."""


class GatePolicy(Value):
    min_pass_rate: float = Field(1, ge=0, le=1)
    max_drop: float | None = Field(None, ge=0, le=1)
    """How far the pass rate may fall below prod's on the same cases: 0.05 is five points."""
    max_cost_ratio: float | None = Field(None, gt=0)
    """The highest cost allowed on the same cases, as a multiple of the prod version's cost."""
    max_spend: float | None = Field(None, gt=0)
    """The spending cap, in US dollars. A run that has spent this much starts no further call."""
    repeats: int = Field(1, ge=1, le=MAX_REPEATS)
    """How many times each case is run. A case passes only if every repeat passes."""
    judge_model: Text | None = Field(None, min_length=1, max_length=200)
    """The grader model, which grades `judge` checks."""


class GateVerdict(Value):
    verdict: Literal["pass", "fail", "error"]
    total: int
    passed: int = 0
    failed: int = 0
    errored: int = 0
    summary: str
    flaky: int = 0
    score: float | None = None
    """The mean score of the cases that did not error."""
    comparison: BaselineComparison | None = None
    usage: TokenUsage = TokenUsage()
    notes: tuple[str, ...] = ()
    """Remarks about the run that do not change the verdict."""


def unmatched_tag(must_pass: Collection[str], tags: Collection[str]) -> str | None:
    if unmatched := sorted(set(must_pass) - set(tags)):
        return f'no case has the must_pass tag "{unmatched[0]}".{did_you_mean(unmatched[0], tags)}'.rstrip(".")
    return None


def conclude(
    results: Sequence[CaseResult], policy: GatePolicy, must_pass: Collection[str] = (), against: str | None = None
) -> GateVerdict:
    """Returns the verdict, given the result of every case.

    An errored case is missing evidence, so it prevents a pass whatever the pass rate.
    """
    counts = Counter(result.outcome for result in results)
    scores = [result.score for result in results if result.score is not None]
    comparison = None if against is None else compare(results, against)
    gate = GateVerdict(
        verdict="pass",
        total=len(results),
        passed=counts["passed"],
        failed=counts["failed"],
        errored=counts["errored"],
        summary=f"{counts['passed']:,} of {plural(len(results), 'case')} passed",
        flaky=sum(result.flaky for result in results),
        score=fmean(scores) if scores else None,
        comparison=comparison,
        usage=total_usage(usage for result in results for usage in result.usages()),
        notes=tuple(_notes(results, policy, comparison)) if comparison else (),
    )
    if missing := next(_missing_evidence(gate, results, policy, must_pass), None):
        return gate.but(verdict="error", summary=missing)
    if broken := list(_broken_rules(gate, results, policy, must_pass)):
        return gate.but(verdict="fail", summary="; ".join([gate.summary, *broken, *_cached_failures(results)]))
    return gate


def _missing_evidence(
    gate: GateVerdict, results: Sequence[CaseResult], policy: GatePolicy, must_pass: Collection[str]
) -> Iterator[str]:
    if not results:
        yield "the suite has no cases"
    if unmatched := unmatched_tag(must_pass, {tag for result in results for tag in result.tags}):
        yield unmatched
    if errored := [result for result in results if result.outcome == "errored"]:
        causes = Counter(result.problems[0] for result in errored)
        cause, times = causes.most_common(1)[0]
        example = "" if times > 1 else f"{errored[0].case}: "
        yield f"{gate.errored:,} of {plural(gate.total, 'case')} errored ({example}{cause})"
    if (comparison := gate.comparison) and (rules := _rules_that_compare(policy)):
        if unanswered := _unanswered_by_baseline(results, comparison):
            yield f"{rules} cannot be checked, since {unanswered}"
        if policy.max_cost_ratio is not None and comparison.compared and comparison.cost is None:
            yield "max_cost_ratio cannot be checked, since a model's price or token count is unknown"


def _broken_rules(
    gate: GateVerdict, results: Sequence[CaseResult], policy: GatePolicy, must_pass: Collection[str]
) -> Iterator[str]:
    if failed := [r.case for r in results if r.outcome == "failed" and any(tag in must_pass for tag in r.tags)]:
        yield f"{plural(len(failed), 'must_pass case')} failed ({'such as ' if failed[1:] else ''}{failed[0]})"
    if gate.passed / gate.total < policy.min_pass_rate - _NOISE:
        yield f"min_pass_rate is {policy.min_pass_rate * 100:g}%"
    if gate.comparison is None:
        return
    against, rate, cost = gate.comparison.against, gate.comparison.pass_rate, gate.comparison.cost
    if policy.max_drop is not None and rate and -rate.difference > policy.max_drop + _NOISE:
        drop = f"{-rate.difference * 100:.3g} points below {against}"
        yield f"the pass rate is {drop}, where max_drop allows {policy.max_drop * 100:g}"
    if policy.max_cost_ratio and cost and cost.candidate > cost.baseline * policy.max_cost_ratio * (1 + _NOISE):
        relative = f"{cost.candidate / cost.baseline:.3g} times as much as" if cost.baseline else "more than the free"
        yield f"it costs {relative} {against}, where max_cost_ratio allows {policy.max_cost_ratio:g}"


def _cached_failures(results: Sequence[CaseResult]) -> Iterator[str]:
    """Reports failures on cached replies in the summary, which is all that a user who retries a release sees."""
    if count := sum(result.outcome == "failed" and result.cached for result in results):
        yield f"{plural(count, 'case')} failed on a cached reply, which is reused for a day"


def _notes(results: Sequence[CaseResult], policy: GatePolicy, comparison: BaselineComparison) -> Iterator[str]:
    if comparison.not_comparable:
        cases, rules = plural(comparison.not_comparable, "case"), _rules_that_compare(policy)
        yield f"{cases} not comparable, since {comparison.against} cannot run them" + (
            rules and f"; they are outside {rules}"
        )
    if unanswered := _unanswered_by_baseline(results, comparison):
        yield unanswered
    if any(r.baseline and r.baseline.usage.calls and r.baseline.cached and not r.cached for r in results):
        yield "some of the baseline's replies were cached, so its latency was measured at another time"


def _rules_that_compare(policy: GatePolicy) -> str:
    return " and ".join(rule for rule in ("max_drop", "max_cost_ratio") if getattr(policy, rule) is not None)


def _unanswered_by_baseline(results: Sequence[CaseResult], comparison: BaselineComparison) -> str | None:
    errors = [error for result in results if (error := result.baseline_error)]
    return f"{comparison.against} errored on {plural(len(errors), 'case')} ({errors[0]})" if errors else None
