"""From the results of a suite to a verdict."""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import Literal

from pydantic import Field

from domain.base import Value, plural


class GatePolicy(Value):
    min_pass_rate: float = Field(1, ge=0, le=1)


class CaseResult(Value):
    case: str
    tags: tuple[str, ...] = ()
    outcome: Literal["passed", "failed", "errored"]
    """Failed: the reply was wrong. Errored: there was no reply to judge."""
    problems: tuple[str, ...] = ()
    """The checks that did not hold, or the error."""
    output: str | None = None
    latency_ms: float | None = None
    input_tokens: int | None = None
    output_tokens: int | None = None


class GateVerdict(Value):
    verdict: Literal["pass", "fail", "error"]
    total: int
    passed: int = 0
    failed: int = 0
    errored: int = 0
    summary: str


def conclude(
    results: Iterable[CaseResult], total: int, policy: GatePolicy, must_pass: Collection[str] = ()
) -> GateVerdict:
    """A pass needs a reply to every case: an error is missing evidence, whatever the pass rate allows."""
    counts: Counter[str] = Counter()
    tags: set[str] = set()
    broken: list[str] = []
    first_error = ""
    for result in results:
        counts[result.outcome] += 1
        tags.update(result.tags)
        if result.outcome == "errored":
            first_error = first_error or f"{result.case}: {result.problems[0]}"
        elif result.outcome == "failed" and any(tag in must_pass for tag in result.tags):
            broken.append(result.case)

    passed, failed = counts["passed"], counts["failed"]
    errored = total - passed - failed
    score = f"{passed:,} of {plural(total, 'case')} passed"
    verdict: Literal["pass", "fail", "error"]
    if total == 0:
        verdict, summary = "error", "the suite has no cases"
    elif errored:
        verdict, summary = "error", f"{errored:,} of {plural(total, 'case')} errored ({first_error or 'not run'})"
    elif unmatched := sorted(set(must_pass) - tags):
        verdict, summary = "error", f"no case has the must_pass tag {', '.join(unmatched)}"
    elif broken:
        verdict, summary = "fail", f"{score}, and {plural(len(broken), 'must_pass case')} failed, such as {broken[0]}"
    elif passed / total < policy.min_pass_rate:
        verdict, summary = "fail", f"{score}, and the policy needs {policy.min_pass_rate * 100:g}%"
    else:
        verdict, summary = "pass", score
    return GateVerdict(verdict=verdict, total=total, passed=passed, failed=failed, errored=errored, summary=summary)
