"""Explains in words why a call was routed to its version."""

from bisect import bisect_right
from math import floor

from domain.lifecycle.state import Experiment, Release
from domain.traffic.reports import CallReport
from promptramp._core.routing import bucket

_REASONS = {
    "stable": "{version} was the stable version in {env}.",
    "candidate": "{version} was the candidate in {env}.",
    "held_major": "The app asked for nothing above a major, and {version} was the stable version of that line.",
    "exact": "The app asked for {version} by its number.",
    "fallback": "The app had no answer from the service, and used its fallback.",
    "unguarded": "A canary or an experiment was unguarded, so the key got {version}, the stable version.",
    "experiment": "An experiment assigned the key to {version}.",
}


def explain_routing(call: CallReport, rollout: Release | Experiment | None) -> str:
    """Returns the explanation for a call.

    `rollout` is the release or experiment that the call names. The key's bucket is recomputed here, by the router's own
    rule.
    """
    if call.reason in _REASONS:
        explanation = _REASONS[call.reason].format(version=call.version, env=call.env)
    else:
        explanation = "The app gave no reason." if call.reason is None else f'The app gave the reason "{call.reason}".'
    if rollout is None or call.key_hash is None:
        return explanation
    drawn = bucket(rollout.id, call.key_hash) * 100
    if isinstance(rollout, Experiment):
        low, high, version = _band(rollout, drawn)
        place, rule = f"In {rollout.id}", f"{version} had those from {low:g} to below {high:g}"
        followed = call.version == version
    elif call.step is not None and call.step < len(steps := rollout.terms.policy.canary.steps):
        place = f"In the canary of {rollout.version}"
        rule = f"step {call.step + 1} gave the candidate those below {steps[call.step]:g}"
        followed = (drawn < steps[call.step]) == (call.version == rollout.version)
    else:
        return explanation
    # Rounded down, so that a bucket slightly below an edge is not shown as equal to the edge.
    draw = f"{place} the key drew {floor(drawn * 100) / 100:.2f} of 100, and {rule}."
    return f"{explanation} {draw}" + ("" if followed else " The app did not follow the draw.")


def _band(experiment: Experiment, drawn: float) -> tuple[float, float, str]:
    edges, versions = [0, *experiment.edges, 100], [*(each.version for each in experiment.served), experiment.control]
    place = bisect_right(experiment.edges, drawn)
    return edges[place], edges[place + 1], versions[place]
