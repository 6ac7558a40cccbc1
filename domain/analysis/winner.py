"""Decides an experiment's conclusion: a winner, no difference larger than some bound, or not enough data."""

from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

from domain.analysis.lift import Contrast
from domain.common.durations import format_duration
from domain.common.number_format import show_difference
from domain.common.value import plural
from domain.lifecycle.state import Experiment
from domain.rollout.experiment_design import Answer, Interval, Standing

FEWEST_KEYS = 10
"""The minimum number of keys in an arm, whatever the policy says. With fewer, the variance estimate is unreliable."""


class Conclusion(NamedTuple):
    answer: Answer
    summary: str
    winner: str | None = None
    bound: float | None = None


def threshold(experiment: Experiment) -> float:
    """Returns the significance level of each test.

    Half of alpha goes to the sequential test and half to the test at the planned end, and the variants share each half.
    """
    return experiment.policy.canary.alpha / 2 / len(experiment.served)


def standing(experiment: Experiment, contrast: Contrast) -> Standing:
    if not _has_enough_keys(experiment, contrast):
        return "undecided"
    least, most = _gain(experiment, contrast)
    return "better" if least > 0 else "worse" if most < 0 else "undecided"


def conclude(experiment: Experiment, contrasts: Mapping[str, Contrast], now: datetime) -> Conclusion:
    """Returns the conclusion. `contrasts` compare the variants that can still win, on the primary metric."""
    if not contrasts:
        return Conclusion("not_enough_data", "not enough data: no variant is left to compare")
    if experiment.has_run_for(now) < experiment.design.min_duration:
        least = format_duration(experiment.design.min_duration)
        return Conclusion("not_enough_data", f"not enough data: it has not run for its minimum duration of {least}")
    standings = {version: standing(experiment, contrast) for version, contrast in contrasts.items()}
    if better := {version: contrasts[version] for version in contrasts if standings[version] == "better"}:
        return _pick_winner(experiment, better)
    for version, contrast in contrasts.items():
        if not _has_enough_keys(experiment, contrast):
            return Conclusion("not_enough_data", _too_few_keys_summary(experiment, version, contrast))
    metric, worse = experiment.design.metric, [version for version in contrasts if standings[version] == "worse"]
    if len(worse) == len(contrasts):
        summary = f"the control, {experiment.control}, wins: {metric} is worse with {', '.join(worse)}"
        return Conclusion("winner", summary, experiment.control)
    bound = max(abs(end) for v in contrasts if v not in worse for end in _gain(experiment, contrasts[v]))
    exception = f", except that it is worse with {', '.join(worse)}" if worse else ""
    shown = show_difference(bound, experiment.policy.metric(metric).is_rate).lstrip("+")
    return Conclusion("no_difference", f"no difference in {metric} larger than {shown}{exception}", bound=bound)


def _pick_winner(experiment: Experiment, better: Mapping[str, Contrast]) -> Conclusion:
    """Among the variants that beat the control, picks the variant whose gain has the highest lower bound."""
    winner = max(better, key=lambda version: _gain(experiment, better[version])[0])
    best, control, metric = better[winner].variant, better[winner].control, better[winner].metric
    rivals = {version: Contrast(best, other.variant, metric) for version, other in better.items() if version != winner}
    close = [version for version, contrast in rivals.items() if standing(experiment, contrast) != "better"]
    summary = (
        f"{winner} wins: {experiment.design.metric} {metric.show(best.mean)} against the control's "
        f"{metric.show(control.mean)} ({best.keys:,} and {control.keys:,} keys)"
    )
    caveat = f"; it cannot be told from {', '.join(close)}, which beat the control too" if close else ""
    return Conclusion("winner", summary + caveat, winner)


def _gain(experiment: Experiment, contrast: Contrast) -> Interval:
    low, high = contrast.interval(threshold(experiment), experiment.state == "finished")
    return (low, high) if contrast.metric.better == "higher" else (-high, -low)


def _keys_needed(experiment: Experiment) -> int:
    return max(experiment.policy.canary.min_keys, FEWEST_KEYS)


def _has_enough_keys(experiment: Experiment, contrast: Contrast) -> bool:
    return min(contrast.variant.keys, contrast.control.keys) >= _keys_needed(experiment)


def _too_few_keys_summary(experiment: Experiment, version: str, contrast: Contrast) -> str:
    return (
        f"not enough data: {experiment.design.metric} needs {plural(_keys_needed(experiment), 'key')} in each arm, "
        f"and has {contrast.variant.keys:,} on {version} and {contrast.control.keys:,} on the control"
    )
