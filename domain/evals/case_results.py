"""The results of running a case against a version."""

from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Literal

from domain.common.value import Value

Outcome = Literal["passed", "failed", "errored"]
"""Failed: the reply was wrong. Errored: there was no reply, or no way to check it."""
Change = Literal["regressed", "improved", "same", "not_comparable"]


class TokenUsage(Value):
    """The model calls that were answered, including the grader's. Costs are in US dollars, and null if unknown."""

    calls: int = 0
    cached: int = 0
    """How many of the calls the cache answered."""
    input_tokens: int = 0
    output_tokens: int = 0
    cost: float | None = 0
    """The cost of all the calls, including cached calls."""
    spent: float | None = 0
    """The cost of the calls that were not cached."""


def total_usage(some: Iterable[TokenUsage]) -> TokenUsage:
    parts = list(some)
    if len(parts) == 1:
        return parts[0]
    columns = {name: [getattr(part, name) for part in parts] for name in TokenUsage.model_fields}
    return TokenUsage(**{name: None if None in column else round(sum(column), 12) for name, column in columns.items()})


class CaseAttempt(Value):
    """A version's result on a case. Latency, tokens and cost exclude the grader, and are means over the repeats."""

    outcome: Outcome
    problems: tuple[str, ...] = ()
    """The checks that failed, or the error."""
    output: str | None = None
    tool_calls: tuple[str, ...] = ()
    """The tool calls, each written as `name(arguments)`."""
    score: float | None = None
    """The mean over the checks, from 0 to 1. A check without a score counts as 1 if it passed, and 0 if not."""
    latency_ms: float | None = None
    input_tokens: float | None = None
    output_tokens: float | None = None
    cost: float | None = None
    cached: bool = False
    """Whether the output came from the cache."""
    flaky: bool = False
    """Whether some repeats passed and some failed."""
    usage: TokenUsage = TokenUsage()


_WORST_FIRST = ("errored", "failed", "passed")
_MEASURES = ("score", "latency_ms", "input_tokens", "output_tokens", "cost")


def over_repeats(repeats: Sequence[CaseAttempt]) -> CaseAttempt:
    """Merges repeats into one attempt, so that they count as one case. It has the worst repeat's outcome and output."""
    worst = min(repeats, key=lambda attempt: _WORST_FIRST.index(attempt.outcome))
    if len(repeats) == 1:
        return worst
    columns = {name: [getattr(attempt, name) for attempt in repeats] for name in _MEASURES}
    return worst.but(
        **{name: None if None in column else fmean(column) for name, column in columns.items()},
        flaky={"passed", "failed"} <= {attempt.outcome for attempt in repeats},
        usage=total_usage(attempt.usage for attempt in repeats),
    )


class CaseResult(CaseAttempt):
    """The result of the version under test on a case, with the baseline's result on the same case."""

    case: str
    position: int = 0
    """The case's index in the suite, from 0."""
    tags: tuple[str, ...] = ()
    baseline: CaseAttempt | None = None
    change: Change | None = None
    """Null when there is no baseline, or either side errored."""

    @property
    def baseline_error(self) -> str | None:
        """The baseline's error, if any.

        A case that the baseline cannot render is "not comparable", and not an error.
        """
        failed = self.baseline and self.baseline.outcome == "errored" and self.change != "not_comparable"
        return self.baseline.problems[0] if self.baseline and failed else None

    def usages(self) -> list[TokenUsage]:
        return [self.usage, self.baseline.usage] if self.baseline else [self.usage]


def change_between(baseline: CaseAttempt, candidate: CaseAttempt) -> Change | None:
    if "errored" in (baseline.outcome, candidate.outcome):
        return None
    if baseline.outcome == candidate.outcome:
        return "same"
    return "improved" if candidate.outcome == "passed" else "regressed"
