"""Computes a shadow run's verdict, by comparing stable's and the candidate's answers to the same captured inputs."""

from collections.abc import Sequence
from math import comb
from statistics import fmean
from typing import Literal, Self

from pydantic import Field

from domain.common.value import Value, plural
from domain.evals.checks import calls_in
from domain.rollout.failures import FAULTS
from domain.rollout.policy import ShadowPolicy
from domain.traffic.metrics import BUILT_IN_METRICS, Guard
from promptramp._core.replies import Reply

Preference = Literal["candidate", "stable", "tie"]
MAX_ANSWER = 16_000
"""The characters that are kept of an answer's text, and again of its tool calls."""
_MAX_TOOL_CALLS = 8


class ShadowAnswer(Value):
    output: str
    output_truncated: bool = False
    tool_calls: tuple[str, ...] = ()

    @classmethod
    def of(cls, reply: Reply) -> Self:
        text = reply.text[:MAX_ANSWER].encode(errors="replace").decode()
        calls = tuple(call[: MAX_ANSWER // _MAX_TOOL_CALLS] for call in calls_in(reply)[:_MAX_TOOL_CALLS])
        return cls(output=text, output_truncated=len(reply.text) > MAX_ANSWER, tool_calls=calls)


class Replay(Value):
    """Both versions' measurements on one input, by metric. A version that did not answer has only `error`."""

    call: str
    candidate: dict[str, float]
    stable: dict[str, float]
    preferred: Preference | None = None
    """The grader's choice. None if the grader was not asked, or returned no verdict."""
    spent: float = 0
    unpriced: bool = False
    """Whether some model's price is unknown, so that `spent` is too low."""
    candidate_answer: ShadowAnswer | None = Field(None, exclude_if=lambda answer: answer is None)
    stable_answer: ShadowAnswer | None = Field(None, exclude_if=lambda answer: answer is None)

    def without_answers(self) -> Self:
        return self.but(candidate_answer=None, stable_answer=None)

    @property
    def worse_on(self) -> list[str]:
        """The faults that the candidate had and stable did not."""
        return [name for name in FAULTS if self.candidate.get(name) and self.stable.get(name) == 0]

    @property
    def rank(self) -> int:
        """The order in which to review: a fault, a loss to stable, answers that differ, and then the rest."""
        differs = self.candidate_answer != self.stable_answer
        return (bool(self.worse_on), self.preferred == "stable", differs, True).index(True)


class ShadowComparison(Value):
    metric: str
    """A built-in metric, or `judge` for the grader's preference."""
    candidate: float | None
    stable: float | None
    """The mean over the inputs measured for both versions. For the grader, the share of inputs that the version won."""
    worse: int
    better: int
    """How many inputs the candidate did worse and better on."""
    p_value: float
    breach: bool
    report_only: bool
    summary: str


class ShadowVerdict(Value):
    verdict: Literal["pass", "fail", "error"]
    inputs: int
    spent: float
    """The run's cost, in US dollars."""
    comparisons: tuple[ShadowComparison, ...]
    summary: str


def inputs_within_cap(done: Sequence[Replay], cap: float, most: int) -> int:
    """Returns how many more inputs fit under the spending cap.

    It assumes that each costs as much as the most expensive so far. Until a cost is known, inputs run one at a time,
    unless a model has no price.
    """
    highest_cost = max((replay.spent for replay in done), default=0)
    if not highest_cost:
        return most if any(replay.unpriced for replay in done) else 1
    return max(min(int((cap - sum(replay.spent for replay in done)) / highest_cost), most), 0)


def conclude(replays: Sequence[Replay], policy: ShadowPolicy, capped: bool = False) -> ShadowVerdict:
    """Returns the shadow run's verdict. `capped` is whether the spending cap stopped the run."""
    alpha = policy.alpha / max(sum(not guard.report_only for guard in policy.guards) + bool(policy.judge), 1)
    comparisons = [_compare(guard, replays, alpha) for guard in policy.guards]
    comparisons += [_compare_preferences(replays, alpha)] if policy.judge else []
    spent, verdict = sum(replay.spent for replay in replays), "pass"
    summary = f"no harm found on {plural(len(replays), 'input')}"
    if harms := [found.summary for found in comparisons if found.breach and not found.report_only]:
        verdict, summary = "fail", "; ".join(harms)
    elif lack := _evidence_lacking(replays, policy):
        verdict, summary = "error", lack
    if capped:
        summary += f"; it stopped at its spending cap of ${policy.max_spend:g}"
    if any(replay.unpriced for replay in replays):
        summary += "; a model's price is unknown, so the spending cap did not count it"
    return ShadowVerdict.model_validate(
        {"verdict": verdict, "inputs": len(replays), "spent": spent, "comparisons": comparisons, "summary": summary}
    )


def _evidence_lacking(replays: Sequence[Replay], policy: ShadowPolicy) -> str | None:
    """Returns why there are too few answers to pass, if so. When the provider is down, both versions fail alike."""
    answered = [replay for replay in replays if not replay.candidate["error"] and not replay.stable["error"]]
    if len(answered) < policy.min_inputs:
        return f"both versions answered {plural(len(answered), 'input')}, and it needs {policy.min_inputs:,}"
    if policy.judge and (graded := sum(replay.preferred is not None for replay in answered)) < policy.min_inputs:
        return f"the grader gave a verdict on {plural(graded, 'input')}, and it needs {policy.min_inputs:,}"
    return None


def _compare(guard: Guard, replays: Sequence[Replay], alpha: float) -> ShadowComparison:
    name, metric = guard.metric, BUILT_IN_METRICS[guard.metric]
    pairs = [(r.candidate[name], r.stable[name]) for r in replays if name in r.candidate and name in r.stable]
    worse = sum(candidate_value > guard.tolerated(metric, stable_value) for candidate_value, stable_value in pairs)
    better = sum(candidate_value < guard.tolerated(metric, stable_value) for candidate_value, stable_value in pairs)
    candidate, stable = (fmean(arm) for arm in zip(*pairs, strict=True)) if pairs else (None, None)
    p_value = sign_test(worse, better)
    return ShadowComparison(
        metric=name,
        candidate=candidate,
        stable=stable,
        worse=worse,
        better=better,
        p_value=p_value,
        breach=p_value <= alpha,
        report_only=guard.report_only,
        summary=f"{name} {metric.show(candidate)} against stable's {metric.show(stable)} "
        f"(worse on {worse:,} and better on {better:,} of {plural(len(pairs), 'input')})",
    )


def _compare_preferences(replays: Sequence[Replay], alpha: float) -> ShadowComparison:
    choices = [replay.preferred for replay in replays if replay.preferred is not None]
    worse, better = choices.count("stable"), choices.count("candidate")
    p_value = sign_test(worse, better)
    return ShadowComparison(
        metric="judge",
        candidate=better / len(choices) if choices else None,
        stable=worse / len(choices) if choices else None,
        worse=worse,
        better=better,
        p_value=p_value,
        breach=p_value <= alpha,
        report_only=False,
        summary=f"the grader preferred stable on {worse:,} and the candidate on {better:,} "
        f"of {plural(len(choices), 'input')}",
    )


def sign_test(worse: int, better: int) -> float:
    """Returns the one-sided p-value: the chance of at least this many worse pairs if the versions are alike."""
    differing = worse + better
    return sum(comb(differing, count) for count in range(worse, differing + 1)) / (1 << differing)
