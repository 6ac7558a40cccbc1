"""Predicts how long a policy's steps take with given traffic, and how large a regression its guards would catch."""

from collections.abc import Iterator, Sequence
from math import isinf

from pydantic import Field

from domain.analysis import bet_sizes, power
from domain.analysis.grading_plan import Forecast, GradingPlan, PricedGrader
from domain.common.durations import format_duration
from domain.common.errors import Invalid
from domain.common.number_format import roughly
from domain.common.value import Value, did_you_mean, plural
from domain.rollout.policy import Policy
from domain.rollout.sampling import panel_weights
from domain.traffic.metrics import BUILT_IN_METRICS, Guard, Metric
from domain.traffic.profile import DAY, TrafficProfile


class StepPlan(Value):
    weight: float
    seconds: float | None
    """How long the step takes. Null if it never ends."""
    held_by: str
    """What sets the step's length: `step_duration`, or the metric that takes longest to get enough keys."""


class GuardPlan(Value):
    guard: Guard
    catches: float | None = None
    """The mean of the smallest regression that is caught 80% of the time, in the metric's own unit."""
    summary: str


class Plan(Value):
    usage: TrafficProfile
    steps: tuple[StepPlan, ...]
    seconds: float | None
    """The length of the soak and all steps. Null if the release never finishes."""
    guards: tuple[GuardPlan, ...]
    grading: GradingPlan | None = Field(None, exclude_if=lambda grading: grading is None)
    """Set if a metric has a check."""
    warnings: tuple[str, ...]


def plan(policy: Policy, usage: TrafficProfile, grader: PricedGrader | None = None) -> Plan:
    _check(policy, usage)
    forecast, deadline = Forecast(policy, usage, grader), policy.canary.step_deadline.total_seconds()
    steps = tuple(_step(policy, usage, forecast, weight) for weight in policy.canary.steps)
    lengths = [(step.weight, deadline if step.seconds is None else step.seconds) for step in steps]
    blocking = [guard for guard in policy.canary.guards if not guard.report_only]
    times = [step.seconds for step in steps if step.seconds is not None]
    return Plan(
        usage=usage,
        steps=steps,
        seconds=policy.staging.soak.total_seconds() + sum(times) if len(times) == len(steps) else None,
        guards=tuple(_guard(policy, usage, forecast, lengths, guard) for guard in blocking),
        grading=forecast.plan(lengths) if policy.graded_metrics else None,
        warnings=tuple(dict.fromkeys([*_warnings(policy, usage, forecast, steps), *forecast.warnings(lengths)])),
    )


def _check(policy: Policy, usage: TrafficProfile) -> None:
    if usage.calls_a_day is None:
        raise Invalid("There are no recorded calls to plan from. Give the traffic, as in --calls-a-day 20000.")
    known = BUILT_IN_METRICS | policy.metrics
    for name in (*usage.rates, *usage.shares):
        if name not in known:
            raise Invalid(
                f"{name[:64]!r} is neither built in nor under the policy's metrics.{did_you_mean(name, known)}"
            )
        if name in usage.rates and not known[name].admits(usage.rates[name]):
            raise Invalid(f"{usage.rates[name]:g} is outside the range of {name}. Write a rate as 0.74 or 74%.")


def _step(policy: Policy, usage: TrafficProfile, forecast: Forecast, weight: float) -> StepPlan:
    canary = policy.canary
    smaller_arm = 1 if weight == 100 else min(weight, 100 - weight) / 100
    waits = {"step_duration": canary.step_duration.total_seconds()} | {
        guard.metric: forecast.seconds_until(canary.min_keys, guard.metric, weight)
        if guard.metric in policy.graded_metrics
        else usage.seconds_until(canary.min_keys / smaller_arm, guard.metric)
        for guard in canary.guards
        if guard.needs_data and not guard.report_only and (weight < 100 or guard.limit is not None)
    }
    held_by = max(waits, key=waits.__getitem__)
    return StepPlan(weight=weight, seconds=None if isinf(waits[held_by]) else waits[held_by], held_by=held_by)


def _guard(
    policy: Policy, usage: TrafficProfile, forecast: Forecast, steps: list[tuple[float, float]], guard: Guard
) -> GuardPlan:
    """`steps` has each step's weight and seconds."""
    name, metric, today = guard.metric, policy.metric(guard.metric), usage.rates.get(guard.metric)
    threshold, watch = policy.canary.threshold(guard), policy.canary.watch.total_seconds()
    if name in policy.graded_metrics:
        watched = forecast.keys_within(watch, name, 100)
        samples = [
            power.ExpectedSample(forecast.keys_within(seconds, name, weight), in_panels / 100)
            for (weight, seconds), in_panels in zip(steps, panel_weights(policy.canary.steps), strict=True)
        ]
    else:
        watched = usage.keys_within(watch, name)
        samples = [power.ExpectedSample(usage.keys_within(seconds, name), weight / 100) for weight, seconds in steps]
    if guard.limit is not None:
        keys = max([watched, *(keys * share for keys, share in samples)])
        catches, against = _past_limit(metric, guard.limit, keys, threshold), f"the limit of {metric.show(guard.limit)}"
    elif today is None:
        return GuardPlan(guard=guard, summary=f"{name}: today's value is not known. Add --rate {name}=VALUE")
    else:
        samples = [sample for sample in samples if sample.share < 1]
        stakes = bet_sizes.OF_GRADES if name in policy.graded_metrics else bet_sizes.AGAINST_STABLE
        catches = _past_stable(metric, guard.tolerated(metric, today), samples, threshold, stakes)
        against = f"today's {metric.show(today)}"
    if catches is None:
        return GuardPlan(guard=guard, summary=f"{name}: no regression, since too few keys report it")
    return GuardPlan(
        guard=guard, catches=catches, summary=f"{name}: {metric.show(catches)} or worse, against {against}"
    )


def _past_stable(
    metric: Metric, tolerated: float, samples: list[power.ExpectedSample], threshold: float, stakes: Sequence[float]
) -> float | None:
    if metric.max is None:
        return _amount(metric, tolerated, power.ratio_against_stable(samples, threshold))
    return _value(metric, power.rate_against_stable(samples, _rate(metric, tolerated), threshold, stakes))


def _past_limit(metric: Metric, limit: float, keys: float, threshold: float) -> float | None:
    if metric.max is None:
        return _amount(metric, limit, power.ratio_against_limit(keys, threshold))
    return _value(metric, power.rate_against_limit(keys, _rate(metric, limit), threshold))


def _rate(metric: Metric, value: float) -> float:
    return metric.badness(value) / ((metric.max or 0) - metric.min)


def _value(metric: Metric, rate: float | None) -> float | None:
    top = metric.max or 0
    return (
        None if rate is None else (top if metric.worse < 0 else metric.min) + metric.worse * rate * (top - metric.min)
    )


def _amount(metric: Metric, start: float, ratio: float | None) -> float | None:
    return None if ratio is None else metric.min + metric.badness(start) * ratio


def _warnings(policy: Policy, usage: TrafficProfile, forecast: Forecast, steps: tuple[StepPlan, ...]) -> Iterator[str]:
    canary = policy.canary
    for step in steps:
        if step.seconds is None:
            yield f"It can never finish: {_why_never(policy, usage, forecast, step)}."
        elif step.seconds > canary.step_deadline.total_seconds():
            yield (
                f"The step at {step.weight:g}% needs {roughly(step.seconds)} for the keys of {step.held_by}, so it "
                f"will pause at its deadline of {format_duration(canary.step_deadline)}."
                + (" Raise capture.rate, or the caps under grading." if step.held_by in policy.graded_metrics else "")
            )
    blocking = [guard for guard in canary.guards if not guard.report_only]
    if steps and not blocking:
        yield "No guard can roll a version back, so the canary only waits for each step's duration."
    for guard in blocking:
        name, metric, today = guard.metric, policy.metric(guard.metric), usage.rates.get(guard.metric)
        if name in policy.metrics and name not in {*usage.shares, *policy.graded_metrics}:
            yield f"This assumes that every call has a {name} score. If fewer do, add --share {name}=5%."
        if guard.limit is not None and today is not None and metric.badness(today) > metric.badness(guard.limit):
            yield f"{name} is past its limit today, at {metric.show(today)}, so steps will be held as inconclusive."
    captured_a_day = (usage.calls_a_day or 0) * policy.capture.rate
    shadow = policy.staging.shadow
    if captured_a_day and shadow.inputs and (wait := DAY * shadow.min_inputs / captured_a_day) > DAY:
        yield f"Capture needs {roughly(wait)} to collect the {shadow.min_inputs:,} inputs that a shadow run waits for."


def _why_never(policy: Policy, usage: TrafficProfile, forecast: Forecast, step: StepPlan) -> str:
    if not usage.calls_a_day:
        return "no call has a key, and only calls with a key are compared"
    graded = policy.graded_metrics.get(step.held_by)
    if graded and graded.needs_grader and not forecast.can_afford_a_grade:
        return f"the grading budget buys no grade of {step.held_by}"
    if not graded and not usage.shares.get(step.held_by, 1):
        return f"it waits for {step.held_by}, which no call reports. Drop that guard, or give it needs_data: false"
    keys = "so few calls" if usage.keys is None else plural(round(usage.keys), "key")
    return (
        f"at {step.weight:g}%, {keys} cannot give each arm the {policy.canary.min_keys:,} of min_keys. "
        "Lower min_keys, change the step, or route by a finer key"
    )
