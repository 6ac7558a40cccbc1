"""What came of asking a version one case."""

from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import Literal

from domain.common.value import Value

Outcome = Literal["passed", "failed", "errored"]
"""Failed: the reply was wrong. Errored: there was no reply, or no way to check it."""
Change = Literal["regressed", "improved", "same", "not_comparable"]


class TokenUsage(Value):
    """Model calls that were answered, the judge's included. Money is in US dollars, and null if a price is unknown."""

    calls: int = 0
    cached: int = 0
    """How many of the calls the cache answered."""
    input_tokens: int = 0
    output_tokens: int = 0
    cost: float | None = 0
    """Of all the calls."""
    spent: float | None = 0
    """On those that were not cached."""


def total_usage(some: Iterable[TokenUsage]) -> TokenUsage:
    parts = list(some)
    if len(parts) == 1:
        return parts[0]
    columns = {name: [getattr(part, name) for part in parts] for name in TokenUsage.model_fields}
    return TokenUsage(**{name: None if None in column else round(sum(column), 12) for name, column in columns.items()})


class CaseAttempt(Value):
    """Latency, tokens and cost are the version's own, without the judge's, and the mean over repeats."""

    outcome: Outcome
    problems: tuple[str, ...] = ()
    """The checks that did not hold, or the error."""
    output: str | None = None
    tool_calls: tuple[str, ...] = ()
    """Each as `name(arguments)`."""
    score: float | None = None
    """The mean over the checks, from 0 to 1. A check that gives no score counts as 1 or 0."""
    latency_ms: float | None = None
    input_tokens: float | None = None
    output_tokens: float | None = None
    cost: float | None = None
    cached: bool = False
    """Whether the output came from the cache."""
    flaky: bool = False
    """Some repeats passed and some failed."""
    usage: TokenUsage = TokenUsage()


_WORST_FIRST = ("errored", "failed", "passed")
_MEASURES = ("score", "latency_ms", "input_tokens", "output_tokens", "cost")


def over_repeats(repeats: Sequence[CaseAttempt]) -> CaseAttempt:
    """One trial, so that repeats never count as more cases. It is as good as its worst repeat, and shows that one."""
    worst = min(repeats, key=lambda trial: _WORST_FIRST.index(trial.outcome))
    if len(repeats) == 1:
        return worst
    columns = {name: [getattr(trial, name) for trial in repeats] for name in _MEASURES}
    return worst.but(
        **{name: None if None in column else fmean(column) for name, column in columns.items()},
        flaky={"passed", "failed"} <= {trial.outcome for trial in repeats},
        usage=total_usage(trial.usage for trial in repeats),
    )


class CaseResult(CaseAttempt):
    """The trial of the version under test, with that of the version that it is compared with."""

    case: str
    position: int = 0
    """In the suite, from 0."""
    tags: tuple[str, ...] = ()
    baseline: CaseAttempt | None = None
    change: Change | None = None
    """Null when there is no baseline, or either side errored."""

    @property
    def baseline_error(self) -> str | None:
        """A case that the baseline cannot render is not comparable, which is no error."""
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
