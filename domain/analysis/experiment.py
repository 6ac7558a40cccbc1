"""Analyses an experiment: computes each arm's figures, each variant's guard verdicts, and the conclusion."""

from collections.abc import Mapping
from datetime import datetime, timedelta

import numpy as np

from domain.analysis import winner
from domain.analysis.canary import analyze_canary, arms_mismatch
from domain.analysis.grading_failures import uneven_failures
from domain.analysis.lift import ArmSample, Contrast
from domain.analysis.observations import CALLS, Assigned, failures_of
from domain.lifecycle.state import Experiment
from domain.rollout.canary_verdicts import CanaryAnalysis
from domain.rollout.experiment_design import ArmResult, Measure, Results
from domain.rollout.sampling import panel_weights
from domain.traffic.metrics import BUILT_IN_METRICS


def metrics_that_decide(experiment: Experiment) -> list[str]:
    return list(dict.fromkeys((experiment.design.metric, "error", *(g.metric for g in experiment.design.guards))))


def every_metric(experiment: Experiment) -> list[str]:
    return list(dict.fromkeys((experiment.design.metric, "cost", *experiment.policy.metrics, *BUILT_IN_METRICS)))


def analyze_experiment(experiment: Experiment, outcomes: Mapping[str, Assigned], now: datetime) -> Results:
    """Returns the experiment's results so far.

    `outcomes` must have `CALLS` and at least `metrics_that_decide`, with the failures of those that are graded.
    Arm 0 is the control, and the variants follow.
    """
    arms, contenders, doubts = [_arm(experiment, outcomes, 0)], {}, []
    for arm_index, variant in enumerate(experiment.served, 1):
        contrast = _contrast(experiment, outcomes, experiment.design.metric, arm_index)
        # A withdrawn variant keeps the analysis that withdrew it, since only the control has had traffic since.
        guards = variant.look or _guards(experiment, outcomes, arm_index)
        arm = _arm(experiment, outcomes, arm_index).but(guards=guards)
        arms.append(arm if variant.ending else _with_tests(experiment, arm, contrast))
        if variant.ending is None and guards.verdict != "breach":
            contenders[variant.version] = contrast
            if doubt := _reason_to_doubt(experiment, outcomes, arm_index):
                doubts.append(f"not enough data that can be trusted: for {variant.version}, {doubt}")
    found = winner.Conclusion("not_enough_data", doubts[0]) if doubts else winner.conclude(experiment, contenders, now)
    return Results(**found._asdict(), threshold=winner.threshold(experiment), arms=tuple(arms))


def _reason_to_doubt(experiment: Experiment, outcomes: Mapping[str, Assigned], arm_index: int) -> str | None:
    """Returns why a variant's data may leave out its worst calls, or None."""
    design, share = experiment.design, _share(experiment, arm_index)
    if mismatch := arms_mismatch(outcomes[CALLS].against_control(arm_index), 0, share):
        return mismatch
    binding = {design.metric, *(guard.metric for guard in design.guards if not guard.report_only)}
    threshold = len(binding) * len(experiment.served) / experiment.policy.canary.alpha
    for name in sorted(binding & experiment.policy.graded_metrics.keys()):
        failures = outcomes[failures_of(name)].against_control(arm_index)
        if uneven := uneven_failures(name, failures, panel_weights([share]), threshold):
            return uneven.summary
    return None


def _arm(experiment: Experiment, outcomes: Mapping[str, Assigned], arm_index: int) -> ArmResult:
    calls, variant = outcomes[CALLS].of_arm(arm_index), experiment.served[arm_index - 1] if arm_index else None
    measures = {
        name: _measure(experiment, _contrast(experiment, outcomes, name, arm_index), is_control=not arm_index)
        for name in every_metric(experiment)
        if name in outcomes and (len(outcomes[name].mean) or name == experiment.design.metric)
    }
    return ArmResult(
        version=variant.version if variant else experiment.control,
        weight=variant.weight if variant else experiment.control_weight,
        keys=len(calls),
        calls=int(np.sum(calls)),
        metrics=measures,
    )


def _contrast(experiment: Experiment, outcomes: Mapping[str, Assigned], name: str, arm_index: int) -> Contrast:
    metric = experiment.policy.metric(name)
    return Contrast(ArmSample.of(outcomes[name].of_arm(arm_index)), ArmSample.of(outcomes[name].of_arm(0)), metric)


def _measure(experiment: Experiment, contrast: Contrast, is_control: bool) -> Measure:
    sample, metric = contrast.variant, contrast.metric
    return Measure(
        is_rate=metric.is_rate,
        keys=sample.keys,
        mean=sample.mean if sample.keys else None,
        interval=sample.interval(metric),
        lift=None if is_control else contrast.lift(winner.threshold(experiment), experiment.state == "finished"),
    )


def _with_tests(experiment: Experiment, arm: ArmResult, contrast: Contrast) -> ArmResult:
    arm = arm.but(standing=winner.standing(experiment, contrast))
    if not contrast.has_spread:
        return arm
    final_test = contrast.final_test() if experiment.state == "finished" else None
    return arm.but(sequential_p=contrast.sequential_p(), final_test=final_test)


def _guards(experiment: Experiment, outcomes: Mapping[str, Assigned], arm_index: int) -> CanaryAnalysis:
    """Runs a variant's guards as a one-step canary over its keys and the control's. The variants share alpha."""
    policy = experiment.policy
    canary = policy.canary.but(
        steps=(_share(experiment, arm_index),),
        guards=experiment.design.guards,
        alpha=policy.canary.alpha / len(experiment.served),
        watch=timedelta(0),
    )
    names = metrics_that_decide(experiment)
    names += [failures_of(name) for name in names if name in policy.graded_metrics]
    pair = {name: outcomes[name].against_control(arm_index) for name in names}
    return analyze_canary(policy.but(canary=canary), 0, pair)


def _share(experiment: Experiment, arm_index: int) -> float:
    weight = experiment.served[arm_index - 1].weight
    return 100 * weight / (weight + experiment.control_weight)
